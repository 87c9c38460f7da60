from contextlib import closing
from pathlib import Path

import pytest

from labgate.config import find_driver
from labgate.links import Direction
from labgate.sdk.testing import load_transcript, transcript
from labgate.service import tracing
from tests.cli.support import running
from tests.harness import LABGATE, labgate

SICS = find_driver("mt-sics")


async def test_a_trace_of_the_service_replays(lab):
    lab.add("asked")
    lab.add("heard", acquire="listen").streaming = True
    with running(lab.folder / "log", LABGATE, "run", lab.write(), "--trace") as service:
        await service.prints(r"asked \d\d:\d\d:\d\d\.\d{3} > SIR\\r\\n\n")
        await service.prints(r"(?s)(heard \S+ < S S +0\.0000 g.*){2}")
        assert await service.stop() == 0

    async with transcript(SICS, load_transcript(lab.state / "traces/asked.trace")[:3]) as rig:
        assert (await rig.identify()).serial_number == "B000000001"
    async with transcript(SICS, load_transcript(lab.state / "traces/heard.trace")) as rig:
        pass
    assert rig.decoded[-1].value == 0


async def test_a_trace_that_cannot_be_written_is_one_message(lab):
    lab.add("balance")
    lab.state.mkdir()
    (lab.state / "traces").touch()
    done = labgate("run", lab.write(), "--trace")
    assert done.returncode == 1 and "cannot write" in done.stderr and "Traceback" not in done.stderr


def test_every_byte_survives_and_none_reaches_the_terminal(tmp_path, capsys):
    pieces = [bytes(range(256)), b" \\x41 ", b"# \\"]
    with closing(tracing.WireTrace(tmp_path / "link.trace")) as trace:
        for piece in pieces:
            trace.observe(Direction.RECEIVED, piece)
            trace.observe(Direction.SENT, piece)
    first, second, third = pieces
    assert load_transcript(tmp_path / "link.trace") == [
        (None, [first]),
        (first, [second]),
        (second, [third]),
        (third, []),
    ]
    assert all(line.isascii() and line.isprintable() for line in capsys.readouterr().err.split("\n"))


def test_a_full_file_keeps_its_start_and_the_display_goes_on(tmp_path, capsys):
    path = tmp_path / "link.trace"
    with closing(tracing.WireTrace(path)) as trace:
        for number in range(300):
            trace.observe(Direction.SENT, b"%4000d" % number)
    assert 0.9 * tracing.MAX_SIZE < path.stat().st_size <= tracing.MAX_SIZE
    assert int(load_transcript(path)[0][0]) == 0
    shown = capsys.readouterr().err
    assert shown.count("no longer saved") == 1 and shown.endswith(" 299\n")


def test_a_full_disk_does_not_reach_the_port(capsys):
    with closing(tracing.WireTrace(Path("/dev/full"))) as trace:
        trace.observe(Direction.SENT, b"I4")
    shown = capsys.readouterr().err
    assert "No space left" in shown and "> I4" in shown


@pytest.mark.parametrize("line", ["I4", r"12:00:00.000 > \x4", "12:00:00.000 = I4"])
def test_a_damaged_file_is_refused_with_its_line(tmp_path, line):
    (tmp_path / "bad.trace").write_text(f"# fine\n{line}\n")
    with pytest.raises(ValueError, match=r"bad\.trace:2: expected"):
        load_transcript(tmp_path / "bad.trace")
