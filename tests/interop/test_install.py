"""labgate as a user gets it: from a wheel or a git URL, away from the checkout, on each supported Python."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from asyncua import Client

from labgate import __version__
from labgate.profiles.schema import schema_text
from tests.cli.support import running, stable_weights
from tests.harness import Browser, eventually
from tests.harness.shared import ROOT
from tests.interop.installing import build_wheel, run
from tests.web.support import get

pytestmark = [pytest.mark.interop, pytest.mark.timeout(900)]


def find_python(version):
    """One of this machine's, or else one that is fetched into build/."""
    own = ROOT / "build" / f"python{version.replace('.', '')}"
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    for each in [f"python{version}", *pyenv.glob(f"versions/{version}.*/bin/python"), own / "bin/python"]:
        if shutil.which(each) and subprocess.run([each, "-c", ""], capture_output=True).returncode == 0:
            return each
    assert shutil.which("micromamba"), f"install Python {version}, or install micromamba to have it fetched"
    run("micromamba", "create", "--yes", "--prefix", own, "--channel", "conda-forge", f"python={version}")
    return own / "bin/python"


def pip(programs, *arguments):
    run(sys.executable, "-m", "pip", "--python", programs / "python", *arguments, cwd=programs)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module", params=["3.11", "3.12", "3.13"])
def programs(request, tmp_path_factory):
    """Both sources use it in turn, so that the libraries are installed once."""
    folder = tmp_path_factory.mktemp("venv")
    run(find_python(request.param), "-m", "venv", "--without-pip", folder)
    yield folder / "bin"
    shutil.rmtree(folder)


@pytest.fixture(params=["wheel", "git"])
def labgate(request, programs, wheel):
    if request.param == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    source = wheel if request.param == "wheel" else f"git+{ROOT.as_uri()}"
    pip(programs, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", source)
    yield programs / "labgate"
    pip(programs, "uninstall", "--yes", "labgate")


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    sources = {
        str(path.relative_to(folder))
        for folder in (ROOT / "gateway", ROOT / "drivers")
        for path in folder.glob("*/**/*")
        if path.is_file() and not any(part.endswith(("__pycache__", ".egg-info")) for part in path.parts)
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == sources


async def test_the_demo_and_a_site_are_served(labgate, lab, tmp_path):
    options = {"cwd": tmp_path, "env": {"PATH": os.defpath, "TMPDIR": str(tmp_path), "LABGATE_WEB__PORT": "0"}}
    with running(tmp_path / "demo.log", labgate, "demo", "--port", "0", **options) as demo:
        await demo.endpoint(seconds=120)
        await eventually(lambda: stable_weights(demo), seconds=30)
        assert await demo.stop() == 0

    assert "cannot be loaded" not in run(labgate, "drivers", **options)
    assert __version__ in run(labgate, "--version", **options)
    run(labgate, "new-driver", "acme-bath", "--profile", **options)
    assert next(tmp_path.rglob("profile.schema.json")).read_text() == schema_text()
    lab.add("balance")
    with running(tmp_path / "run.log", labgate, "run", lab.write(), **options) as service:
        async with Client(await service.endpoint(seconds=60), timeout=30) as client:
            await Browser(client).device("balance").weighs(seconds=30)
        page = (await service.prints(r"status page is at (\S+)"))[1]
        for path in ("/", "/instruments/balance", "/results", "/static/page.js"):
            assert (await get(page, path)).status == 200
        assert await service.stop() == 0
