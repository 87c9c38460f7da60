"""Sends the settings of a read, in the words that this model knows."""

from contextlib import suppress

from labgate.sdk import NoReply
from labgate_drivers.spectramax.endpoint import Read
from labgate_drivers.spectramax.link import ReaderLink
from labgate_drivers.spectramax.protocol import BadArguments, UnknownCommand

_FEATURES = ("!CSPEED", "!SHAKE", "!SPEED")
"""A model that does not know one of these has no such feature to set."""
_READ_TYPES = {False: "!READTYPE ABSPLA", True: "!READTYPE PLA"}
"""The key is whether the reader is a Plus."""


async def load(link: ReaderLink, read: Read) -> None:
    for command in read.settings:
        try:
            await link.command(command)
        except UnknownCommand:
            if not command.startswith(_FEATURES):
                raise
    if not link.is_plus:
        await _switch_tag_off(link)
    try:
        await link.command(_READ_TYPES[link.is_plus])
    except (UnknownCommand, BadArguments):  # The firmware's text is only a hint of the model.
        await link.command(_READ_TYPES[not link.is_plus])
        link.is_plus = not link.is_plus
        if not link.is_plus:
            await _switch_tag_off(link)


async def _switch_tag_off(link: ReaderLink) -> None:
    with suppress(UnknownCommand, BadArguments):
        try:
            await link.command("!TAG OFF")
        except NoReply:
            await link.status()  # It passes over a late reply, which would confirm the next command.
