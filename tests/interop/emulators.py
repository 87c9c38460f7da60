import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.harness.shared import ROOT


@contextmanager
def emulated(script, *arguments):
    """The link to an outside emulator. The script serves it on loopback, and prints the port."""
    command = [ROOT / ".venv-clients/bin/python", Path(__file__).with_name(script), *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield f"tcp://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()
