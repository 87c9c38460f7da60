import os
import re
import subprocess
from pathlib import Path
from textwrap import dedent

from tests.cli.support import running
from tests.harness import LABGATE
from tests.harness.shared import ROOT


async def test_the_five_commands_of_the_docs_lead_to_an_encrypted_read(tmp_path):
    """As written, apart from the address, and a serial port that must not be a real one."""
    page = (ROOT / "docs" / "security.md").read_text()
    mapping, script = (re.search(rf"(?s)```{language}\n(.*?)```", page)[1] for language in ("yaml", "sh"))
    (tmp_path / "lab.yaml").write_text(dedent(mapping))
    certify, trust, add_user, run, read = script.replace("\\\n", "").splitlines()
    environment = os.environ | {
        "PATH": f"{Path(LABGATE).parent}{os.pathsep}{os.environ['PATH']}",
        "LABGATE_SERVER__HOST": "127.0.0.1",
        "LABGATE_SERVER__PORT": "0",
        "LABGATE_INSTRUMENTS__BENCH_BALANCE__LINK": "./unplugged",
    }
    place = {"cwd": tmp_path, "env": environment}

    def shell(line):
        done = subprocess.run(["sh", "-c", line], capture_output=True, text=True, timeout=60, **place)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    shell(certify)
    assert "Added the application 'first-client'" in shell(trust)
    shell(add_user)
    with running(tmp_path / "log", "sh", "-c", f"exec {run}", **place) as gateway:
        url = await gateway.endpoint()
        assert shell(read.replace("opc.tcp://localhost:4840", url)) == "labgate\n"
        assert await gateway.stop() == 0
