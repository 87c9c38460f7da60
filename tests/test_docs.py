"""The examples in the README, the docs and mappings/ are run as a reader would run them."""

import re
import shlex
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from textwrap import dedent
from urllib.parse import unquote

import pytest
import typer

from labgate.cli.app import app
from labgate.config import load_mapping
from tests.cli.support import running
from tests.harness import LABGATE, labgate
from tests.harness.shared import ROOT
from tests.profiles.support import BUILT_IN
from tools import reference
from tools.make_pages import MARK, pages

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
SHELLS = ("", "sh", "bash", "shell", "console")


@dataclass
class Block:
    page: Path
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page.relative_to(ROOT)}:{self.line}"


def blocks(*languages):
    for page in PAGES:
        text = page.read_text()
        for match in FENCE.finditer(text):
            if match[1] in languages:
                yield Block(page, text.count("\n", 0, match.start()) + 1, match[1], dedent(match[2]))


def commands(program):
    """The arguments of each use of a program. In a block with `$` prompts, the other lines are output."""
    found = set()
    for block in blocks(*SHELLS):
        text = block.text.replace("\\\n", " ")
        for line in re.findall(r"^\$ (.*)", text, re.MULTILINE) or text.splitlines():
            uses = re.findall(rf"(?:^|[;&|]) *(?:sudo |\w+=\S* )*(?:\S*bin/)?{program} +([^;&|<>#]+)", line)
            found.update(shlex.join(shlex.split(each)) for each in uses)
    return sorted(found)


def prose(page):
    return FENCE.sub("", page.read_text())


@cache
def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


MAPPINGS = sorted((ROOT / "mappings").glob("*.y*ml"))
MAPPING_BLOCKS = [each for each in blocks("yaml") if "instruments:" in each.text]
SCRIPTS = [each for each in blocks("python") if re.match(r"#.*\.py\b", each.text)]


def test_examples_are_found():
    assert MAPPINGS and MAPPING_BLOCKS and SCRIPTS and commands("labgate") and commands("make")


@pytest.mark.parametrize("path", MAPPINGS, ids=lambda path: path.name)
def test_an_example_site_loads(path):
    assert load_mapping(path, {}).instruments


def test_every_key_of_the_mapping_is_described():
    described = set(re.findall(r"^\| `(?:\w+\.)*(\w+)` \|", prose(ROOT / "docs/mapping.md"), re.MULTILINE))
    keys = {key for each in reference.sections().values() for key in each.get("properties", ())}
    assert "link" in keys and not keys - described


def test_every_command_is_described():
    parts = reference.PART.findall((ROOT / "docs/commands.md").read_text())
    assert {name for _, _, name, _ in parts} == set(reference.commands())


def test_the_pages_that_are_made_from_the_code_are_current():
    texts = {page: page.read_text() for page in PAGES}
    made = {page: text for page, text in texts.items() if text.startswith(MARK) or reference.PART.search(text)}
    assert pages() == made, "run `make pages`"


def test_every_page_is_in_the_index():
    listed = set(re.findall(r"\]\(([\w-]+\.md)", prose(ROOT / "docs/README.md")))
    assert listed == {page.name for page in (ROOT / "docs").glob("*.md")} - {"README.md"}


def test_every_driver_has_a_page_and_is_in_the_catalogue():
    listed = re.findall(r"\(drivers/(.*?)\.md\)", prose(ROOT / "docs/catalogue.md"))
    assert set(listed) == {page.stem for page in (ROOT / "docs/drivers").iterdir()} == set(BUILT_IN)


def test_the_messages_under_troubleshooting_exist():
    source = "".join(path.read_text() for path in (ROOT / "gateway").rglob("*.py"))
    quoted = re.findall(r"^\| `([a-z][a-z0-9_ …]+)` \|", prose(ROOT / "docs/troubleshooting.md"), re.MULTILINE)
    assert quoted and not [each for each in quoted if not re.search(each.replace("…", ".*"), source)]


@pytest.mark.parametrize("block", MAPPING_BLOCKS, ids=str)
def test_a_mapping_in_the_docs_loads(block, tmp_path):
    (tmp_path / "lab.yaml").write_text(block.text)
    load_mapping(tmp_path / "lab.yaml", {})


@pytest.mark.parametrize("line", commands("labgate"))
def test_a_labgate_command_exists(line):
    arguments = shlex.split(line)
    command, flags = typer.main.get_command(app), {"--help"}
    for word in arguments:
        flags.update(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        if word.startswith("-"):
            assert word.partition("=")[0] in flags
        elif hasattr(command, "commands"):
            assert word in command.commands
            command = command.commands[word]

    examples = [ROOT / word for word in arguments if word.startswith("mappings/")]
    assert all(path.exists() for path in examples)
    if arguments[0] in ("drivers", "--version") or "--help" in arguments or (arguments[0] == "check" and examples):
        done = labgate(*arguments, cwd=ROOT)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("line", commands("make"))
def test_a_make_target_exists(line):
    done = subprocess.run(["make", "--dry-run", *shlex.split(line)], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub("`[^`\n]*`", "", prose(page))):
        name, _, anchor = unquote(link).partition("#")
        target = (page.parent / name).resolve() if name else page
        if not (target.exists() and target.is_relative_to(ROOT.resolve())) or (
            anchor and anchor not in anchors(target)
        ):
            broken.append(link)
    assert not broken


@pytest.fixture(scope="module")
async def demo_url(tmp_path_factory):
    with running(tmp_path_factory.mktemp("demo") / "log", LABGATE, "demo", "--port", "0") as demo:
        url = await demo.endpoint()
        await demo.prints(r"(?m)^(?=.*bench-balance +\S+ g stable)(?=.*lab-balance +\S+ g stable)")
        yield url
        await demo.stop()


@pytest.mark.parametrize("block", SCRIPTS, ids=str)
async def test_a_script_runs_against_the_demo(block, demo_url, tmp_path):
    script = tmp_path / "example.py"
    script.write_text(block.text)
    done = subprocess.run([sys.executable, script, demo_url], cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
