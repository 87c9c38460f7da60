"""What a visitor sends: a login, and commands. None is carried out twice or late."""

import hashlib
import json
import re
from dataclasses import replace
from functools import partial

import anyio
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.origin import Origin
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.runs.templates import MAX_BLOB_BYTES
from labgate.security import Denied, MustWait
from labgate.store import StoreError
from labgate.web.orders import Form, Reply, excerpt, order_of
from labgate.web.rendering import Pages
from labgate.web.source import Operating
from labgate.web.tickets import TIME_TO_CONFIRM
from labgate.web.visitors import Visitor, cookie_name

TIME_TO_ACT = 10.0
"""Seconds within which a command that came on time must be sent. It stands for an OPC UA client's timeout."""
SMALL_FORM, LARGEST_FORM = 20_000, MAX_BLOB_BYTES + 100_000
_STATUS = {Cause.DENIED: 403, Cause.CALLER_LEFT: 403, Cause.BAD_ARGUMENT: 400, Cause.OUT_OF_RANGE: 400}
_LATE = "This came too late, so nothing was sent."
_LATE_WITHOUT_SCRIPT = "Nothing is sent yet, since the page was some seconds old. Confirm that you want it now."
_UNKNOWN_TICKET = "This comes from an old page, or from before a restart. Nothing was sent: load the page again."


class Desk:
    def __init__(self, pages: Pages, operating: Operating) -> None:
        self._pages, self._site, self._operating = pages, pages.site, operating

    async def login(self, request: Request) -> Response:
        if request.method != "POST":
            return await self._pages.show(
                request, "login", back=_own_path(request.query_params.get("back", "")), name="", refusal=""
            )
        form = await _read(request, SMALL_FORM)
        try:
            token = await self._operating.logins.log_in(form["name"].strip(), form["password"], _address(request))
        except Denied as denied:  # It must not tell a stranger which names there are.
            refusal = _sentence(str(denied)) if isinstance(denied, MustWait) else "The name or the password is wrong."
            return await self._pages.show(
                request, "login", 403, back=_own_path(form["back"]), name=form["name"], refusal=refusal
            )
        self._operating.logins.end(self._pages.visitor(request).token, "another login took its place")
        response = RedirectResponse(_own_path(form["back"]), 303)
        response.set_cookie(
            cookie_name(request), token, httponly=True, samesite="strict", secure=bool(self._site.config.tls)
        )
        return response

    async def logout(self, request: Request) -> Response:
        self._operating.logins.end(self._pages.visitor(request).token, "the user logged out")
        response = RedirectResponse("/", 303)
        response.delete_cookie(cookie_name(request))
        return response

    async def command(self, request: Request) -> Response:
        """A script is given the reply to show beside the form. Without one, the reply is a page."""
        visitor, is_scripted, form = self._pages.visitor(request), "labgate-script" in request.headers, Form({})
        try:
            if visitor.caller is None:
                raise HTTPException(403, "You are not logged in, so nothing was sent.")
            form = await _read(request, LARGEST_FORM if visitor.may_operate else SMALL_FORM)
            reply = await self._once(form, visitor, visitor.caller, _address(request))
        except HTTPException as error:
            reply = Reply(error.detail, error.status_code, is_good=False)
        back = _own_path(form["back"])
        if is_scripted:
            shown = reply if reply.status == 200 else replace(reply, asks={})
            return await self._pages.show(request, "reply", reply.status, reply=shown, back=back)
        if reply.asks and not reply.is_good:  # With no script to renew the page, this is the usual way.
            reply = replace(reply, text=_LATE_WITHOUT_SCRIPT, is_good=True)
        if reply.is_good and not reply.asks and not reply.link:
            return RedirectResponse(reply.goes_to or back, 303)
        return await self._pages.show(request, "answer", reply.status, TIME_TO_CONFIRM, reply=reply, back=back)

    async def _once(self, form: Form, visitor: Visitor, caller: Caller, address: str) -> Reply:
        tickets = self._pages.tickets
        if (expiry := tickets.expiry(form["ticket"], visitor.token)) is None:
            raise HTTPException(403, _UNKNOWN_TICKET)
        content = json.dumps([form.fields, form.file_name, len(form.file)], sort_keys=True).encode()
        carry_out = partial(self._carry_out, form, caller, address, expiry)
        reply, is_repeat = await tickets.once(form["ticket"], hashlib.sha256(content).digest(), carry_out)
        if reply is None:
            raise HTTPException(409, "This came twice. It is not known whether the first was carried out.")
        if is_repeat and not reply.asks:
            return replace(reply, text=f"This came twice, and was not repeated. {reply.text}")
        return reply

    async def _carry_out(self, form: Form, caller: Caller, address: str, expiry: float) -> Reply:
        arrival = self._operating.arrivals.stamp()
        again = {key: text for key, text in form.fields.items() if key not in ("ticket", "back")} | {"confirmed": "yes"}
        try:
            order = order_of(form, self._site)
            command = order.command
            if order.question and not form["confirmed"] and caller.role >= command.role:
                return Reply(order.question, asks=again)
            is_late = order.is_timed and arrival.at > expiry
            arrival = replace(arrival, deadline=expiry if is_late else arrival.at + TIME_TO_ACT)
            origin = Origin(arrival, command.name, command.dispatcher.instrument, order.arguments, address)
            result = await command(caller, *order.arguments, origin=origin)
        except Failure as failure:
            if failure.cause is Cause.TOO_OLD:
                return Reply(_LATE, 409, False, asks={} if form.file_name else again)
            if failure.cause is Cause.OUTCOME_UNKNOWN:
                return Reply(f"It is not known whether this was done. {_sentence(str(failure))}", 504, False)
            has_content = form.file_name or form["text"]
            lines = await anyio.to_thread.run_sync(excerpt, form, str(failure)) if has_content else []
            return Reply(f"Refused: {failure}.", _STATUS.get(failure.cause, 409), False, excerpt=lines)
        except StoreError as error:
            return Reply(f"Refused: {error}.", 503, False)
        return Reply(order.done) if isinstance(order.done, str) else await order.done(result)


async def _read(request: Request, most_bytes: int) -> Form:
    if not (length := request.headers.get("content-length", "")).isdecimal() or "transfer-encoding" in request.headers:
        raise HTTPException(411, "The request does not say how long it is.")
    if int(length) > most_bytes:
        too_large = f"This is larger than the limit of {MAX_BLOB_BYTES >> 20} MB."
        raise HTTPException(413, too_large if most_bytes == LARGEST_FORM else "This is too long.")
    async with request.form(max_files=1, max_part_size=most_bytes) as data:
        fields = {key: each for key, each in data.items() if isinstance(each, str)}
        file = data.get("file")
        return Form(fields, file.filename or "", await file.read()) if isinstance(file, UploadFile) else Form(fields)


def _own_path(text: str) -> str:
    """Never another site's address."""
    return text if re.fullmatch(r"/(?![/\\])[!-~]*", text) else "/"


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."
