"""Feeds damaged input to each parser, with time and memory capped. Only its own errors may come out."""

import argparse
import random
import re
import resource
import signal
import sys
import tempfile
from functools import partial
from pathlib import Path

from labgate.config import ConfigError, find_driver, load_mapping
from labgate.config.profiles import load_profile
from labgate.sdk import BadProgram, ProgramRunner
from tests.control.test_steps import SAMPLE, read
from tests.drivers.support import decode, labelled_frames
from tests.harness.shared import ROOT

CPU_SECONDS, MEMORY = 2, 1 << 30
AWKWARD = [
    *(b"", b"\0", b"\xff\xfe", b"\r", b"\n", b"\t", b" ", b"-", b".", b",", b":", b"%", b"'", b'"', b"\\", b"#", b"~"),
    *(b"0", b"-1", b"1e999999999", b"1e-999999999", b"9" * 5000, b"0x" + b"F" * 5000, b"nan", b".inf", b"0.0000001"),
    *(
        b"[",
        b"{",
        b"[]",
        b"{}",
        b"null",
        b"true",
        b"&a ",
        b"*a",
        b"<<: ",
        b"!!binary ",
        b"? ",
        b"2026-13-45",
        b"{value}",
    ),
    *(b"[" * 3000, b" " * 20_000, b"a" * 20_000, b"1 " * 10_000, rb'"\ud800"', rb'"\0"', b"tcp://[", b"./"),
    *(each.encode() for each in "\N{SUPERSCRIPT TWO}\N{ARABIC-INDIC DIGIT THREE}\N{LINE SEPARATOR}\u0130"),
]


class TooSlow(BaseException):
    pass


def damage(dice, data):
    for _ in range(dice.choice([1, 1, 1, 2, 5])):
        pieces = re.findall(rb"[\w.]+|\W", data) if dice.random() < 0.8 else data.splitlines(keepends=True)
        pieces = pieces or [b""]
        at = dice.randrange(len(pieces))
        pieces[at] = dice.choice(
            [
                dice.choice(AWKWARD),
                dice.choice(AWKWARD),
                pieces[at] + dice.choice(AWKWARD),
                dice.choice(pieces),
                pieces[at][:200] * dice.choice([2, 300]),
                dice.randbytes(1),
            ]
        )
        data = b"".join(pieces)
    return data


def examples(pattern, language, holding=""):
    texts = (page.read_text() for page in sorted(ROOT.glob(pattern)))
    blocks = (block for text in texts for block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    return [block.encode() for kind, block in blocks if kind == language and holding in block]


def parsers(folder):
    """By name: the parser, its own errors, and good input."""

    def from_file(load):
        def parse(data):
            (folder / "input.yaml").write_bytes(data)
            load(folder / "input.yaml")

        return parse

    def check(driver):
        kinds = driver.capabilities_for(driver.options()).values()
        return next(kind for kind in kinds if issubclass(kind, ProgramRunner)).check

    mappings = [each.read_bytes() for each in sorted(ROOT.glob("mappings/*.yaml"))]
    blobs = {
        "new-era-pump": examples("docs/drivers/new-era-pump.md", "", "phase"),
        "watlow-f4": examples("docs/drivers/watlow-f4.md", "text", "soak"),
        "spectramax": [b"wavelength 600\n"],
        "haas-serial": [b"%\nO01234 (BRACKET)\nG00 X1.5 Y-2.\nM30\n%\n"],
    }
    balances = ("mt-sics", "sartorius-sbi", "and-standard", "ohaus", "radwag", "toledo-continuous")
    return {
        "mapping": (from_file(load_mapping), ConfigError, mappings + examples("docs/**/*.md", "yaml", "instruments:")),
        "profile": (from_file(load_profile), ConfigError, examples("docs/profiles.md", "yaml", "capabilities:")),
        "sequence": (read, BadProgram, [SAMPLE.encode()]),
        **{f"{name} program": (check(find_driver(name)), BadProgram, good) for name, good in blobs.items()},
        **{
            f"{name} frames": (
                partial(decode, find_driver(name)),
                (),
                [f"{each.values[0]}\r\n".encode("latin-1") for each in labelled_frames(find_driver(name))],
            )
            for name in balances
        },
    }


def too_slow(*_):
    raise TooSlow(f"over {CPU_SECONDS} s")


def fuzz(name, parse, own_errors, good, cases, seed):
    """Returns how many kinds of foreign error came out, and prints the input for each."""
    dice, found, refused = random.Random(f"{seed} {name}"), set(), 0
    for _ in range(cases):
        data = damage(dice, dice.choice(good))
        signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS)
        try:
            parse(data)
        except own_errors:
            refused += 1
        except (Exception, TooSlow) as error:
            if (kind := repr(error)[:40]) not in found:
                found.add(kind)
                print(f"FOUND in {name}: {error!r:.200} from", re.sub(rb"(..?)\1{20,}", rb"\1\1...", data)[:1500])
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name}: {cases} cases, {refused} refused, {len(found)} kinds of foreign error")
    return len(found)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("cases", type=int, help="for each parser")
    parser.add_argument("seed", type=int)
    arguments = parser.parse_args()
    signal.signal(signal.SIGPROF, too_slow)
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    with tempfile.TemporaryDirectory() as folder:
        found = [fuzz(name, *each, arguments.cases, arguments.seed) for name, each in parsers(Path(folder)).items()]
    sys.exit(any(found))


if __name__ == "__main__":
    main()
