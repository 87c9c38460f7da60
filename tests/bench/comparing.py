"""Measures a relay and labgate in alternating runs. `lost` is the worst run; the rest are medians."""

import argparse
import asyncio
import logging
import statistics
import sys


async def compare(measure, subjects, count, runs):
    seen = {subject: [] for subject in subjects}
    for run in range(runs):
        for subject, rows in seen.items():
            print(f"run {run + 1} of {runs}: {subject.name}", file=sys.stderr)
            rows.append(await measure(subject, count))
    return map(summarise, seen.values())


def summarise(rows):
    return {key: (max if key == "lost" else statistics.median)(row[key] for row in rows) for key in rows[0]}


def main(module, description, noun, measure, subjects):
    """The command line of a benchmark. `subjects` are the relay and labgate, and `noun` is what they serve."""
    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=description)
    parser.add_argument("count", metavar=f"{noun}s", type=int)
    parser.add_argument("runs", type=int)
    arguments = parser.parse_args()
    if min(arguments.count, arguments.runs) < 1:
        parser.error(f"it takes at least one {noun} and one run")
    logging.disable(logging.CRITICAL)
    relay, labgate = asyncio.run(compare(measure, subjects, arguments.count, arguments.runs))
    print(f"{'':10}{'relay':>10}{'labgate':>10}{'ratio':>8}")
    for key, base in relay.items():
        print(f"{key:10}{base:10.2f}{labgate[key]:10.2f}" + (f"{labgate[key] / base:8.2f}" if base else ""))
