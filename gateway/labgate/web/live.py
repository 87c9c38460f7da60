"""The pages that show instruments as they are now. An open one asks for itself again twice a second."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import anyio
from markupsafe import Markup
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.core.failures import Failure
from labgate.runtime.core.variable import Band, Usage
from labgate.runtime.instrument import Instrument
from labgate.runtime.runs.templates import Purpose
from labgate.store import StoreError
from labgate.store.records import Template
from labgate.web import details
from labgate.web.overview import Summary, summary
from labgate.web.rendering import Pages
from labgate.web.rows import RecentRows, Row
from labgate.web.values import ShownValue
from labgate.web.visitors import REFRESH

SPANS = {"5 minutes": 300, "hour": 3600, "day": 86_400, "month": 30 * 86_400}
SHARED_FOR = 0.4
"""Seconds for which one rendering of all instruments serves every open page."""
PATIENCE = 1.0
RECENT = 8


@dataclass(frozen=True)
class Function:
    """One card of an instrument's page."""

    name: str
    value: ShownValue | None
    setpoint: ShownValue | None
    bands: Sequence[Band]
    operations: list[Operation]


class LivePages:
    def __init__(self, pages: Pages) -> None:
        self._pages, self._site, self._rows = pages, pages.site, RecentRows(pages.site.store)
        self._cards: dict[bool, tuple[float, Markup]] = {}
        self._drawing_cards = anyio.Lock()

    async def overview(self, request: Request) -> Response:
        shares, instruments = self._pages.visitor(request).sees_records, self._site.instruments()
        async with self._drawing_cards:
            made_at, cards = self._cards.get(shares, (0, Markup()))
            if REFRESH not in request.headers or time.monotonic() > made_at + SHARED_FOR:
                lasts = [await self._recent(each, 1) for each in instruments]
                made_at, seen = time.monotonic(), (summary(each, with_records=shares) for each in instruments)
                cards = await self._pages.render("cards", cards=zip(seen, lasts, strict=True), shares=shares)
                self._cards[shares] = made_at, cards
        return await self._pages.show(request, "overview", cards=cards, count=len(instruments))

    async def instrument(self, request: Request) -> Response:
        instrument, span = self._pages.instrument(request), request.query_params.get("span", "")
        shares = self._pages.visitor(request).sees_records
        return await self._show(
            request,
            "instrument",
            instrument,
            spans=SPANS,
            span=span if span in SPANS else "hour",
            waits=details.waits(instrument),
            wire=details.wire_lines(instrument) if shares else None,
            node_ids=details.node_ids(instrument),
        )

    async def bench(self, request: Request) -> Response:
        instrument, rows = self._pages.instrument(request), []
        self._pages.require_records(request)
        with suppress(StoreError):
            rows = await instrument.worklist.rows()
        waiting = [each for each in rows if not (each.run_id or each.is_skipped)]
        # The rows that are shown begin a little above the next sample.
        first = max(min(waiting[0].place - 3 if waiting else len(rows), len(rows) - RECENT), 0)
        listed = rows[first : first + RECENT]
        done = await self._rows.of(instrument.name, [each.run_id for each in listed if each.run_id])
        return await self._show(
            request,
            "bench",
            instrument,
            **await self._choice(request, instrument, Purpose.SAMPLE),
            worklist=rows,
            waiting=waiting,
            listed=listed,
            done={each.url.rpartition("/")[2]: each for each in done},
        )

    async def programs(self, request: Request) -> Response:
        instrument = self._pages.instrument(request)
        choice = await self._choice(request, instrument, Purpose.PROGRAM)
        return await self._show(request, "programs", instrument, **choice)

    async def history(self, request: Request) -> Response:
        instrument = self._pages.instrument(request)
        name, span = request.query_params.get("value", ""), request.query_params.get("span", "")
        if name not in instrument.outlines or span not in SPANS:
            raise HTTPException(404, "No such history is kept.")
        now, alarm = time.time(), instrument.config.alarms.get(name)
        drawing = await instrument.outlines[name].draw(now, SPANS[span], instrument.config.period, PATIENCE)
        limits = [float(each) for each in alarm.limits.values()] if alarm else []
        plot = {"start": now - SPANS[span], "end": now, "limits": limits, "states": instrument.variables[name].states}
        plot |= {"points": [(round(at, 2), value) for at, value in drawing.points], "is_whole": drawing.is_whole}
        return Response(json.dumps(plot | {"zone": time.localtime().tm_gmtoff}), media_type="application/json")

    async def frame(self, request: Request) -> Response:
        """For a page whose own content never changes."""
        return await self._pages.show(request, "frame", with_attention="attention" in request.query_params)

    async def _show(self, request: Request, page: str, instrument: Instrument, /, **context: Any) -> Response:
        recent = await self._recent(instrument, RECENT if page == "bench" else 1)
        seen = summary(instrument, with_records=self._pages.visitor(request).sees_records)
        templates = instrument.templates
        return await self._pages.show(
            request,
            page,
            it=instrument,
            seen=seen,
            recent=recent,
            functions=list(_functions(instrument, seen)),
            has_bench=bool(templates.serving(Purpose.SAMPLE)),
            has_programs=templates.takes_uploads or bool(templates.serving(Purpose.PROGRAM)),
            **context,
        )

    async def _recent(self, instrument: Instrument, count: int) -> list[Row]:
        newest_first = list(instrument.results.listed.value)[::-1]
        return await self._rows.of(instrument.name, newest_first[:count])

    async def _choice(self, request: Request, instrument: Instrument, purpose: Purpose) -> dict[str, Any]:
        offered: list[Template] = instrument.templates.serving(purpose)
        wanted = request.query_params.get("template")
        chosen = next((each for each in offered if each.id == wanted), None if wanted else next(iter(offered), None))
        properties: Mapping[str, str] = {}
        trouble = ""
        if chosen and self._pages.visitor(request).may_operate:  # Reading a large program takes seconds.
            try:
                properties = await instrument.templates.properties_of(chosen.id)
            except (Failure, StoreError) as error:
                trouble = str(error)
        return {"offered": offered, "chosen": chosen, "properties": properties, "trouble": trouble}


def _functions(instrument: Instrument, seen: Summary) -> Iterator[Function]:
    shown, variables = {each.name: each for each in seen.values}, instrument.variables
    setpoints = {
        variables[name].capability: each for name, each in shown.items() if variables[name].usage is Usage.SETPOINT
    }
    operations = [each for each in instrument.operations.values() if each.is_offered()]
    measured = [name for name in shown if variables[name].usage is Usage.MEASUREMENT]
    for name in dict.fromkeys((*measured, *(each.function for each in operations))):
        bands = variables[name].bands() if name in shown else ()
        yield Function(
            name, shown.get(name), setpoints.get(name), bands, [each for each in operations if each.function == name]
        )
