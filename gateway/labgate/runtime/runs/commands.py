"""What a client can ask of any functional unit."""

from collections.abc import Sequence
from functools import partial

from labgate.runtime.commands.dispatcher import Command, Dispatcher
from labgate.runtime.commands.order import EVERYTHING, Lane, Ticket
from labgate.runtime.runs.manager import RunManager, StartRequest
from labgate.runtime.runs.templates import Templates
from labgate.store.records import KeyValue, Outcome

START_LANES = Lane.INSTRUMENT | Lane.PRODUCTS
"""A run uses the products as each earlier command has left them."""


class UnitCommands:
    def __init__(self, dispatcher: Dispatcher, runs: RunManager, templates: Templates) -> None:
        self._runs, self._templates = runs, templates
        command = partial(Command, dispatcher)
        self.start = command("start", self._start, self._lanes_of, changes=(EVERYTHING,), wording=_start_of)
        halt = partial(command, changes=(EVERYTHING,), is_urgent=True)
        self.stop = halt("Stop", partial(runs.halt, outcome=Outcome.STOPPED))
        self.abort = halt("Abort", partial(runs.halt, outcome=Outcome.ABORTED))
        self.hold = command("Hold", partial(runs.hold, held=True), changes=("hold",))
        self.unhold = command("Unhold", partial(runs.hold, held=False), changes=("hold",))
        self.clear = command("Clear", lambda ticket: runs.clear())
        self.upload = command("Upload", self._upload, Lane.TEMPLATES)
        self.remove = command("Remove", self._remove, Lane.TEMPLATES)

    def _lanes_of(self, request: StartRequest) -> Lane:
        return START_LANES if self._templates.is_built_in(request.template_id) else START_LANES | Lane.TEMPLATES

    async def _start(self, ticket: Ticket, request: StartRequest) -> str:
        return (await self._runs.start(ticket, request)).start.id

    async def _upload(self, ticket: Ticket, parameters: Sequence[KeyValue], blob: bytes, fallback_id: str = "") -> str:
        return await self._templates.upload(parameters, blob, fallback_id)

    async def _remove(self, ticket: Ticket, template_id: str) -> None:
        await self._templates.remove(template_id)


def _start_of(request: StartRequest) -> str:
    return f"start of {request.template_id[:80]!r}"
