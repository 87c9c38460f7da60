"""Measures labgate and the relay with 1 to 256 balances, and draws docs/performance.svg."""

import asyncio
import logging
import math

from tests.bench.comparing import compare
from tests.bench.measuring import measure
from tests.bench.subjects import Gateway, Relay
from tests.harness.shared import ROOT

COUNTS, RUNS = (1, 16, 64, 256), 3
COLOURS = {"relay": "#777", "labgate": "#0b62c4"}
CHARTS = {"cpu_pct": "CPU, % of one core", "rss_mb": "Resident memory, MB"}
WIDTH, HEIGHT, BOTTOM = 250, 165, 205


def text(x, y, words, more=""):
    return f'<text x="{x:.0f}" y="{y:.0f}" {more}>{words}</text>'


def chart(left, title, series):
    step = 10 * math.ceil(max(max(values) for values in series.values()) / 40)
    xs = [left + WIDTH * count / COUNTS[-1] for count in COUNTS]
    yield text(left, 22, title, 'font-weight="bold"')
    yield text(left + WIDTH / 2, 242, "balances at 20 Hz", 'text-anchor="middle"')
    for line in range(5):
        y = BOTTOM - HEIGHT * line / 4
        yield f'<path d="M{left} {y:.0f}h{WIDTH}" stroke="#ddd"/>' + text(
            left - 6, y + 4, line * step, 'text-anchor="end"'
        )
    yield from (text(x, 222, count, 'text-anchor="middle"') for x, count in zip(xs, COUNTS, strict=True))
    for name, values in series.items():
        colour, ys = COLOURS[name], [BOTTOM - HEIGHT * value / (4 * step) for value in values]
        points = list(zip(xs, ys, strict=True))
        path = " ".join(f"{x:.0f},{y:.0f}" for x, y in points)
        yield f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        yield from (f'<circle cx="{x:.0f}" cy="{y:.0f}" r="3" fill="{colour}"/>' for x, y in points)
        yield text(xs[-1] + 7, ys[-1] + 4, name, f'fill="{colour}"')


def plot(rows):
    yield '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 250" font-family="sans-serif" font-size="12">'
    yield '<title>CPU and memory by the number of balances</title><rect width="720" height="250" fill="#fff"/>'
    for index, (key, title) in enumerate(CHARTS.items()):
        yield from chart(45 + 360 * index, title, {name: [row[name][key] for row in rows] for name in COLOURS})
    yield "</svg>\n"


def main():
    logging.disable(logging.CRITICAL)
    rows = []
    for count in COUNTS:
        rows.append(dict(zip(COLOURS, asyncio.run(compare(measure, (Relay(), Gateway()), count, RUNS)), strict=True)))
        for name, figures in rows[-1].items():
            print(count, name, *(f"{key} {value:.2f}" for key, value in figures.items()), sep="  ", flush=True)
    (ROOT / "docs/performance.svg").write_text("\n".join(plot(rows)))


if __name__ == "__main__":
    main()
