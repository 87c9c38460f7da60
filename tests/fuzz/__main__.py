"""Feeds damaged input to each parser, with time and memory capped. Only its own errors may come out."""

import argparse
import resource
import sys
import tempfile
from pathlib import Path

from tests.fuzz import analysers, layouts, messages, replies, texts, wire
from tests.fuzz.judge import MEMORY, Judge


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("cases", type=int, help="for each parser")
    parser.add_argument("seed", type=int)
    parser.add_argument("only", nargs="?", default="", help="a part of the names of those to run")
    arguments = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    found = 0
    with tempfile.TemporaryDirectory() as folder:
        every = [
            each
            for kind in (texts, wire, replies, messages, analysers, layouts)
            for each in kind.targets(Path(folder)).items()
        ]
        for name, target in every:
            if arguments.only in name:
                target.run(judge := Judge(name, arguments.seed), arguments.cases)
                print(judge, flush=True)
                found += len(judge.found)
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
