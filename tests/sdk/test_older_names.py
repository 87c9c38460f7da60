"""A plugin that calls or overrides a name of release 0.1.0 works as one that uses the plainer name."""

import pytest

from labgate.sdk import LineLink, ProgramRunner, Setup, is_weight_reply, tells_load


def test_both_names_tell_a_reply_with_a_weight():
    assert tells_load is is_weight_reply


@pytest.mark.parametrize("name", ["order", "send_and_expect"])
async def test_a_link_that_overrides_order_gets_the_commands_of_both_names(name):
    sent = []

    class Link(LineLink):
        async def order(self, command, reply):
            sent.append((command, reply))

    await getattr(Link(None, Setup()), name)("RUN", "OK")
    assert sent == [("RUN", "OK")]


@pytest.mark.parametrize("name", ["overhear", "handle_unsolicited"])
def test_a_runner_gets_unsolicited_frames_under_either_name(name):
    runner = type("Runner", (ProgramRunner,), {name: lambda self, frame: frame == "READY"})(None)
    assert runner.overhear("READY") and not runner.overhear("noise")
