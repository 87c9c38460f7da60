from contextlib import suppress

import pytest

from labgate.sdk import Driver, Line, Options, Scale
from labgate.sdk.testing import transcript


class Echo(Scale):
    def decode(self, frame):
        return frame


class Channel(Options):
    channel: int = 1


DRIVER = Driver(
    name="echo", summary="", capabilities={"Echo": Echo}, line=Line(), addresses=range(3, 9), options=Channel
)


async def test_passes_when_the_conversation_matches():
    async with transcript(DRIVER, [("A", "a"), (b"B\r\n", [b"b", b"1\r\n", "b2"]), ("C", None)]) as rig:
        assert await rig.link.ask("A", str) == "a"
        assert await rig.link.ask("B", str) == "b1"
        await rig.link.send("C")
        rig.say("unasked")
    assert rig.decoded == ["b2", "unasked"]


@pytest.mark.parametrize(
    ("sent", "complaint"),
    [
        pytest.param("AX", r"sent b'X.*where the transcript has b'B", id="wrong"),
        pytest.param("BA", r"sent b'B.*where the transcript has b'A", id="out of order"),
        pytest.param("ABB", r"sent b'B.*after the end", id="extra"),
        pytest.param("A", r"never sent \['B'\]", id="missing"),
    ],
)
@pytest.mark.parametrize("caught", [(), (Exception,)], ids=["raised", "swallowed by the driver"])
async def test_fails_on_a_mistake(sent, complaint, caught):
    with pytest.raises(AssertionError, match=complaint):
        async with transcript(DRIVER, [("A", None), ("B", None)]) as rig:
            for command in sent:
                with suppress(*caught):
                    await rig.link.send(command)


async def test_setup_has_the_drivers_defaults():
    async with transcript(DRIVER, []) as rig:
        assert (rig.link.setup.address, rig.link.setup.options) == (3, Channel())


async def test_setup_takes_the_mapping_entry():
    async with transcript(DRIVER, [], address=5, options={"channel": 2}) as rig:
        assert (rig.link.setup.address, rig.link.setup.options.channel) == (5, 2)
