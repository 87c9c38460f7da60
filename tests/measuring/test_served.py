"""Readings and records in the running service."""

from labgate.sdk.simulation import Simulator
from tests.harness import eventually


class Printer(Simulator):
    def answer(self, command):
        raise AssertionError(f"a printer was sent {command!r}")


async def test_a_printout_goes_to_the_run_that_waits_or_else_is_a_local_result(lab):
    printer = lab.add("meter", "text-printer", simulator=Printer())
    lab.add("bath", "huber-pb")
    bath = await lab.serve("bath")
    meter = bath.browser.device("meter")
    assert "proves nothing" in await meter.lads.value("Diagnostics/HealthReason")

    run_id = await meter.start("Measure", samples=[("", "S-001", "", "")])
    printer.send(b"pH 7.01\r\n\f")
    result = await meter.result(run_id)
    assert await result.value("VariableSet/Outcome") == "completed"
    assert await result.download("FileSet/record.txt") == b"pH 7.01\r\n\f"
    printer.send(b"pH 4.00\r\n\f")
    await eventually(lambda: "of 'Local' completed" in lab.log)

    reading = await bath.run("Register Reading")
    assert await reading.value("VariableSet/Temperature") == await bath.functions.value("Temperature/CurrentValue")
