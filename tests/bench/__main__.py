"""Measures labgate beside a bare asyncua relay, in alternating runs. `lost` is the worst run; the rest are medians."""

import argparse
import asyncio
import logging
import statistics
import sys

from tests.bench.measuring import measure
from tests.bench.subjects import Gateway, Relay


async def compare(count, runs):
    seen = {Relay(): [], Gateway(): []}
    for run in range(runs):
        for subject, rows in seen.items():
            print(f"run {run + 1} of {runs}: {subject.name}", file=sys.stderr)
            rows.append(await measure(subject, count))
    return map(summarise, seen.values())


def summarise(rows):
    return {key: (max if key == "lost" else statistics.median)(row[key] for row in rows) for key in rows[0]}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench", description=__doc__)
    parser.add_argument("balances", type=int)
    parser.add_argument("runs", type=int)
    arguments = parser.parse_args()
    if min(arguments.balances, arguments.runs) < 1:
        parser.error("it takes at least one balance and one run")
    logging.disable(logging.CRITICAL)
    relay, labgate = asyncio.run(compare(arguments.balances, arguments.runs))
    print(f"{'':10}{'relay':>10}{'labgate':>10}{'ratio':>8}")
    for key, base in relay.items():
        print(f"{key:10}{base:10.2f}{labgate[key]:10.2f}" + (f"{labgate[key] / base:8.2f}" if base else ""))


if __name__ == "__main__":
    main()
