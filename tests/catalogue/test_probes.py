"""Each query is one that `labgate probe` sends, and its reply names that driver alone."""

import pytest

from labgate.cli.commands.probing.queries import installed_queries

REPLIES = {
    "vacuubrand-cvc3000": b"CVC 3000 V2.14\r\n",
    "edwards-tic": b"=S902 TIC200;D39700640S;150326362\0;5.0\r",
    "edwards-nxds": b"=S801 nXDS;D37479651A;30\r",
    "alicat": b"A   10v20.0-R24 Jan  9 2025,15:04:07\r",
    "bronkhorst-propar": b":1080027163004D31353231303633344100\r\n",
    "harvard-elite": b"\n11 ELITE I/W Single 3.0.4\r\n:",
}
OTHERS = (b"ES\r\n", b"?\r", b"*S902 2\r", b"Jan  9 2025,15:04:07\r\n", b"ST,+0012.345  g\r\n")


@pytest.mark.parametrize("name", REPLIES)
def test_only_its_own_reply_names_it(name):
    [query] = [each for each in installed_queries()[0] if name in each.probes]
    assert [reply for reply in (*REPLIES.values(), *OTHERS) if name in query.drivers_for(reply)] == [REPLIES[name]]
