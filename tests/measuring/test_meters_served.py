"""Meters that print or are asked, in the running service."""

import anyio

from labgate.sdk.simulation import Simulator
from tests.harness import eventually
from tests.harness.client import texts
from tests.measuring.test_layouts_doc import PROFILES

RUNNING = b"4.76pH 24.7\xf8C ATC\r\n"
REPORT = b"20-Feb-2023\r\n11:16\r\n \r\n4.77pH\r\n24.7\xf8C ATC\r\nAuto EP Standard\r\nBlank\r\n\r\n\r\n\r\n"
"""Both as they were captured from a SevenCompact."""


class Printer(Simulator):
    def answer(self, command):
        raise AssertionError(f"a printer was sent {command!r}")


async def samples_of(result):
    return [texts(each)[1] for each in await result.value("Samples")]


async def measure(device, sample, then=lambda: None):
    await device.reaches("Stopped")
    run_id = await device.start("Measure", samples=[("", sample, "", "")])
    then()
    return await device.result(run_id)


async def test_the_ph_of_a_sample_is_read_from_its_result(lab):
    captured = lab.add("captured", "mettler-sevencompact", simulator=Printer())
    simulated = lab.add("simulated", "mettler-sevencompact")
    lab.add("orion", "orion-star").set("pH", "6.86")
    orion = await lab.serve("orion")
    await orion.functions.becomes("pH/SensorValue", 6.86)
    assert await (await orion.run("Register Reading")).value("VariableSet/pH") == 6.86

    meter = orion.browser.device("captured")
    result = await measure(meter, "S-001", lambda: captured.send(RUNNING * 3 + REPORT))
    shown = [await result.value(f"VariableSet/{name}") for name in ("Outcome", "pH", "Temperature", "Date")]
    assert shown == ["completed", 4.77, 24.7, "2023-02-20"]
    assert await samples_of(result) == ["S-001"]
    assert await result.download("FileSet/record.txt") == REPORT

    result = await measure(meter, "S-002", lambda: captured.send(REPORT[:36] + b"\r\n" + REPORT))
    assert "cut short" in await result.value("VariableSet/Reason")
    assert "pH" not in await result.names("VariableSet")
    await eventually(lambda: "of 'Local' completed" in lab.log)

    result = await measure(meter, "", lambda: captured.send(REPORT.partition(b"ank")[0] + RUNNING))
    assert "cut short by the next reading" in await result.value("VariableSet/Reason")

    simulated.set("pH", "9.18")
    simulated.set("sample", "S-003")
    meter = orion.browser.device("simulated")
    assert await (await measure(meter, "S-003", simulated.press_print)).value("VariableSet/pH") == 9.18
    result = await measure(meter, "S-004", simulated.press_print)
    assert "'S-003', and not of 'S-004'" in await result.value("VariableSet/Reason")


async def test_a_printout_at_1200_baud_with_pauses_stays_one_record(lab):
    options = {"sample": "ID", "fields": {"Moisture": "Result"}}
    printers = [
        lab.add(name, "text-printer", simulator=Printer(), line={"baud": 1200}, options=given)
        for name, given in (("plain", {}), ("picking", options))
    ]
    await lab.start()
    browser = await lab.connect()
    devices = [browser.device(name) for name in lab.cables]
    for each in devices:
        await eventually(each.lads.at("Diagnostics/HealthReason").value, lambda text: "waiting for" in text)
    await anyio.sleep(0.3)  # What comes as a port opens is taken for the tail of a printout.
    run_ids = [await each.start("Measure") for each in devices]
    parts = [b"DRYING\r\nID: S-7\r\n", b"\r\nResult  12.", b"50 %MC\r\n"]
    for part in parts:
        for byte in part:
            for each in printers:
                each.send(bytes([byte]))
            await anyio.sleep(10 / 1200)
        await anyio.sleep(1)
    plain, picked = [await each.result(run_id) for each, run_id in zip(devices, run_ids, strict=True)]
    assert await plain.download("FileSet/record.txt") == await picked.download("FileSet/record.txt") == b"".join(parts)
    assert await plain.value("VariableSet/Text") == "DRYING\nID: S-7\n\nResult  12.50 %MC\n"
    assert await picked.value("VariableSet/Moisture") == 12.5
    assert await samples_of(picked) == ["S-7"]
    assert "'Local'" not in lab.log


async def test_a_profile_starts_waits_and_fetches_once(lab):
    (asking := lab.folder / "asking.yaml").write_text(PROFILES["density-meter"])
    (bare := lab.folder / "bare.yaml").write_text(
        "capabilities: {R: {kind: records, fetch: P, lines: 1, fields: [pH]}}"
    )
    (told := lab.folder / "told.yaml").write_text(
        "capabilities: {R: {kind: records, start: GO, lines: 1, fields: [pH]}}"
    )
    simulator = lab.add("density", str(asking))
    others = {path.stem: lab.add(path.stem, str(path)) for path in (bare, told)}
    simulator.set("Density", "0.99821")
    meter = await lab.serve("density")
    result = await measure(meter, "S-001")
    assert await result.value("VariableSet/Density") == 0.99821
    assert await result.download("FileSet/record.txt") == b"0.99821;25.0\r"
    asked = [each for each in simulator.heard if each != "ID?"]
    assert asked == ["START", *["BUSY?"] * (len(asked) - 2), "DATA?"] and len(asked) > 2

    simulator.set("Density", "------")
    result = await measure(meter, "S-002")
    assert await result.value("VariableSet/Outcome") == "failed"
    assert await result.download("FileSet/record.txt") == b"------;25.0\r"

    for name, other in others.items():
        assert await (await measure(meter.browser.device(name), "S-003")).value("VariableSet/pH") == 12.5
        assert len(other.heard) == 1
    assert "'Local'" not in lab.log


class Interrupting(Simulator):
    """It begins to print as a question comes, and answers afterwards."""

    printout = b""

    def answer(self, command):
        printout, self.printout = self.printout, b""
        self.send(printout + b"25.0\r\n")


async def test_a_printout_that_begins_as_a_question_goes_out_keeps_all_its_lines(lab):
    (path := lab.folder / "both.yaml").write_text(
        "capabilities: {T: {kind: sensor, value: {ask: 'T?'}}, R: {kind: records, lines: 2, fields: [pH, mV]}}"
    )
    simulator = lab.add("both", str(path), simulator=Interrupting(), period=0.2)
    meter = await lab.serve("both")
    await meter.functions.becomes("T/SensorValue", 25.0)
    printout = b"pH 7.01\r\n\r\nmV -3\r\n"
    result = await measure(meter, "S-1", lambda: setattr(simulator, "printout", printout))
    assert await result.download("FileSet/record.txt") == printout
    assert await result.value("VariableSet/pH") == 7.01 and "'Local'" not in lab.log


async def test_each_row_of_a_growing_export_is_filed_once(lab):
    (folder := lab.folder / "exports").mkdir()
    options = {"each_row": True, "sample": "Probe", "fields": ["Wasser"], "silence": 0.2}
    lab.mapping["instruments"]["kf"] = {"driver": "file-drop", "link": f"folder://{folder}", "options": options}
    await lab.start()
    titrator, text = (await lab.connect()).device("kf"), "Export\r\nProbe;Wasser [%]\r\nS-1;0,52\r\nS-2;n/a\r\n"
    (folder / "kf.csv").write_bytes(text.encode("utf-16"))
    await eventually(lambda: "of 'Local' failed" in lab.log)
    grown = f"{text}S-3;1,304\r\n".encode("utf-16")
    result = await measure(titrator, "S-3", lambda: (folder / "kf.csv").write_bytes(grown))
    assert await result.value("VariableSet/Wasser") == 1.304
    assert await result.download("FileSet/kf.csv") == grown
    assert lab.log.count("of 'Local' completed") == lab.log.count("of 'Local' failed") == 1
