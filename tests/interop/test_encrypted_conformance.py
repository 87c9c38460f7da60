"""Another stack's certificates, ciphers and login against ours."""

import re

import anyio
import pytest

from tests.harness import labgate
from tests.harness.shared import shared

pytestmark = [pytest.mark.interop, pytest.mark.timeout(600)]


async def test_the_checker_is_rejected_then_approved_and_finds_nothing(lab):
    async def check(*arguments):
        done = await anyio.run_process(["bash", shared("conformance/run"), lab.url, *arguments], check=False)
        return done.returncode, (done.stdout + done.stderr).decode()

    def command(*arguments, **options):
        done = labgate(*arguments, "-c", lab.path, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    del lab.mapping["server"]["insecure"]
    lab.add("mettler", readability=0.0001).load("12.5", 0)
    lab.add("sartorius", "sartorius-sbi")
    await lab.start()
    command("user", "add", "viewer", "--role", "viewer", "--password-stdin", input="open sesame")
    login = ("--user", "viewer", "--password", "open sesame")

    assert (await check())[0] == 2
    code, report = await check(*login)
    assert code == 2 and "BadCertificateUntrusted" in report, report
    (fingerprint,) = re.findall(r"(?m)^rejected .* (\w{64})$", command("trust", "list"))
    command("trust", "add", fingerprint)

    code, report = await check(*login)
    assert code == 0 and " 0 findings" in report, report
    assert "Good, as viewer" in command("audit", "export")
