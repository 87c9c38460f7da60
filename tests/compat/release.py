"""An earlier release, taken from the git history and run on this environment's libraries."""

import os
import re
import shutil
import subprocess
import tomllib
from textwrap import dedent

import pytest

from tests.harness import labgate
from tests.harness.shared import ROOT


class Release:
    def __init__(self, version, commit, folder):
        command = ["git", "archive", commit, ":!tests"]
        archive = shutil.which("git") and subprocess.run(command, cwd=ROOT, capture_output=True).stdout
        if not archive:
            pytest.skip(f"the git history does not hold release {version} (commit {commit})")
        subprocess.run(["tar", "-xf", "-", "-C", folder], input=archive, check=True)
        self.version, self.folder = version, folder
        paths = [register(folder, version), folder / "gateway", folder / "drivers"]
        self.environment = {"PYTHONPATH": os.pathsep.join(map(str, paths)), "PYTHONDONTWRITEBYTECODE": ""}

    def labgate(self, *arguments, **options):
        return labgate(*arguments, env=os.environ | self.environment, **options)

    def examples(self, language, pages="docs/**/*.md"):
        texts = (page.read_text() for page in sorted(self.folder.glob(pages)))
        fence = re.compile(rf"^ *```{language}\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
        return [dedent(each) for text in texts for each in fence.findall(text)]


def register(folder, version):
    """Gives a project the entry points that installing it would. Returns the folder, to be put on PYTHONPATH."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    (info := folder / f"{project['name'].replace('-', '_')}-{version}.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: {version}\n")
    points = (f"{name} = {target}\n" for name, target in project["entry-points"]["labgate.drivers"].items())
    (info / "entry_points.txt").write_text("[labgate.drivers]\n" + "".join(points))
    return folder
