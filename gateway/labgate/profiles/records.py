"""A profile's records."""

from dataclasses import replace
from typing import Any

import anyio

from labgate.profiles.collector import MAX_LINES, Collector
from labgate.profiles.functions import subclass
from labgate.profiles.lines import ANY_NUMBER, LineValue
from labgate.profiles.movements import action_of
from labgate.profiles.record_keys import RecordKeys
from labgate.profiles.text_link import Bare, TextLink
from labgate.sdk import Garbled, Record
from labgate.sdk.layouts import Layout, LayoutRecords
from labgate.sdk.layouts.cutting import is_whole
from labgate.sdk.layouts.reading import Reader
from labgate.sdk.records import LINE_BITS

LONGEST_RECORD, GLANCE = 600.0, 0.02


class RecordLink(TextLink):
    async def fetch_record(self, command: LineValue, layout: Layout) -> bytes:
        """Sends the command once, and gives its reply with no echo, frame or prompt."""
        settings, text = self._settings, command.filled({}, self.setup.address)
        silence = layout.seconds_of_silence + LINE_BITS / self.setup.line.baud
        self._replies.clear()
        self._repeats.forget()
        collector = self._collector = Collector(self._opener, text, command.reply, ANY_NUMBER)
        self._is_listening = self._was_command = True
        try:
            await self._collect(text, collector, command.timeout)
            if settings.enquiry_text:
                collector.outcome = None
                await self._collect(Bare(settings.enquiry_text), collector, command.timeout)
            with anyio.move_on_after(LONGEST_RECORD) as waiting:
                while not (settings.end_marks or self.quiet_for > silence or is_whole(layout, collector.reply.lines)):
                    self.on_long_wait(2 * GLANCE)
                    await anyio.sleep(GLANCE)
            lines, rest = collector.reply.lines, self.fragment
        finally:
            self._collector, self._is_listening = None, False
        if waiting.cancelled_caught or len(lines) >= MAX_LINES:
            raise Garbled(f"the reply to {text!r} has no end within {MAX_LINES:,} lines and {LONGEST_RECORD:g} s")
        self._buffer = b""
        return "".join(f"{each}\n" for each in lines).encode(settings.encoding, "replace") + rest.encode("latin-1")


def records_of(keys: RecordKeys) -> type[Any]:
    async def fetch(self: LayoutRecords[RecordLink]) -> Record:
        assert isinstance(keys.fetch, LineValue)
        found = Reader(keys).printout(await self.link.fetch_record(keys.fetch, keys))
        if len(found) != 1:
            return Record(b"", problem=f"the reply to {str(keys.fetch.send)!r} holds {len(found)} results, and not one")
        return replace(found[0], data=b"")  # The runtime has the exact bytes.

    bases = (action_of(keys), LayoutRecords) if keys.steps else (LayoutRecords,)
    return subclass(bases, keys, "description timeout", layout=keys, fetch=fetch if keys.fetch else None)
