"""The running service: the one place where store, runtime and server are wired together."""

import gc
import logging
import signal
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import anyio

from labgate import __version__
from labgate.config import MappingConfig
from labgate.config.mapping import WebConfig
from labgate.errors import UserError
from labgate.opcua.build import address_space
from labgate.opcua.gateway import add_gateway
from labgate.opcua.server import ListenError, Server, require_free_port
from labgate.runtime.attention import Entry, Item
from labgate.runtime.commands.access import Access
from labgate.runtime.commands.audit import Audit
from labgate.runtime.commands.logins import Logins
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.observable import Live
from labgate.runtime.gateway import Gateway
from labgate.runtime.instrument import Instrument
from labgate.runtime.numbering import Numbering
from labgate.runtime.store_watch import StoreWatch
from labgate.security import SecurityError
from labgate.security.own import OwnCertificate, load_or_create
from labgate.service import SERVING_THRESHOLDS
from labgate.service.chronicle import Chronicle
from labgate.service.delivering import Delivering
from labgate.service.logs import start_logging
from labgate.service.messages import keep_notifying
from labgate.service.reloading import REFUSED, reload
from labgate.service.requests import answer_requests, attention_requests
from labgate.service.systemd import feed_watchdog, notify
from labgate.service.tracing import Tracer, WireTraces
from labgate.store import Database, StoreError
from labgate.web.listener import serving
from labgate.web.source import APPLICATION, Operating, Site

log = logging.getLogger("labgate")

CERTIFICATE_PERIOD = 2.0
UPGRADE_SECONDS = 3600
"""By default systemd ends a start after 90 s, so the upgrade of a large store would begin anew for ever."""

Companion = Callable[[Sequence[Instrument]], Coroutine[Any, Any, None]]


def run(
    mapping: MappingConfig, companion: Companion | None = None, *, path: Path | None = None, trace: bool = False
) -> None:
    """Returns after SIGTERM or SIGINT. SIGHUP reads `path` again. A companion runs for as long as the service."""
    start_logging()
    with (
        closing(Database(mapping.state_dir, _announce_upgrade)) as store,
        closing(WireTraces(mapping.state_dir / "traces")) as traces,
    ):
        try:
            require_free_port(mapping.server)
            own = load_or_create(mapping.state_dir, mapping.server.certified_hosts)
            tracer = traces.start if trace else None
            anyio.run(_serve, mapping, path, store, own, companion, tracer, backend_options={"use_uvloop": True})
        except* (ListenError, SecurityError, StoreError, UserError) as errors:
            raise UserError(str(_first(errors))) from None
    log.info("stopped")


async def _serve(
    mapping: MappingConfig,
    path: Path | None,
    store: Database,
    own: OwnCertificate,
    companion: Companion | None,
    tracer: Tracer | None,
) -> None:
    access, audit = Access(store, mapping.server), Audit(store, mapping.state_dir)
    chronicle, watch = Chronicle(store, audit, mapping, path), StoreWatch(store)
    stopping = anyio.Event()
    await access.refresh()
    with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(audit.run)
            tasks.start_soon(access.run)
            tasks.start_soon(feed_watchdog)
            gateway = Gateway(mapping, store, audit, access.refresh, own.application_uri, tracer)
            attention, mappings = gateway.context.attention, Live(mapping)
            attention.sources += [watch.items, partial(_certificate_concerns, own, mapping.server.certified_hosts)]
            delivering = Delivering(gateway.context, mappings)
            requests = attention_requests(gateway) | {"replay": delivering.replay}
            watch.trouble.watch(lambda _: _tell_all(gateway.listed, watch.news))
            async with (
                chronicle.running(),
                Numbering(gateway.context).running(),
                delivering.running(),
                gateway.running(),
            ):
                attention.withdraw(REFUSED.id)
                await watch.look()
                tasks.start_soon(watch.keep)
                space = address_space(gateway.instruments, gateway.context.history.events)
                add_gateway(space, gateway)
                server = Server(space, mapping.server, own, access, audit, gateway.context.arrivals)
                site = Site(
                    mapping.web,
                    lambda: gateway.listed,
                    store,
                    mapping.server.insecure,
                    mapping.state_dir,
                    watch.trouble,
                    attention,
                    _operating(mapping.web, gateway, access),
                    backlog=delivering.backlog,
                )
                async with server.listening() as url, serving(site):
                    tasks.start_soon(answer_requests, mapping.state_dir, requests)
                    _announce(mapping, url, access)
                    tasks.start_soon(_watch_certificate, own, mapping.server.certified_hosts, store)
                    if mapping.server.register:
                        from labgate.opcua.server.registering import keep_registered

                        tasks.start_soon(keep_registered, mapping.server, own, url, stopping, attention)
                    tasks.start_soon(keep_notifying, mappings, gateway.context, stopping)
                    if companion:
                        tasks.start_soon(companion, gateway.listed)
                    gc.freeze()  # What exists now lives as long as the service, so no collection need look at it.
                    gc.set_threshold(*SERVING_THRESHOLDS)
                    notify("READY=1", "STATUS=serving")
                    while await anext(signals) == signal.SIGHUP and path:
                        await reload(path, mapping, mappings, gateway, chronicle)
                    notify("STOPPING=1")
                    stopping.set()
                await watch.look()
                _save(own, store)
                await store.make_room_for_stopping()
            tasks.cancel_scope.cancel()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # The receiver has put back the default, which is to die.
    if count := audit.unstored.count:
        what = "1 record" if count == 1 else f"{count} records"
        raise UserError(f"stopped, but {what} could not be stored: keep the log's lines that say NOT STORED")


def _operating(config: WebConfig, gateway: Gateway, access: Access) -> Operating | None:
    if not config.operate:
        return None
    context = gateway.context
    logins = Logins(access, context.audit, context.clock, APPLICATION, config.idle_timeout)
    return Operating(logins, context.arrivals, gateway.acknowledge)


def _tell_all(instruments: Sequence[Instrument], message: Message) -> None:
    for each in instruments:
        each.messages.emit(message)


def _announce_upgrade() -> None:
    log.info("upgrading the store's format, which can take some minutes for a large store")
    notify("STATUS=upgrading the store", f"EXTEND_TIMEOUT_USEC={UPGRADE_SECONDS * 1_000_000}")


def _announce(mapping: MappingConfig, url: str, access: Access) -> None:
    count = len(mapping.instruments)
    log.info("labgate %s serves %d instrument%s at %s", __version__, count, "s" * (count != 1), url)
    log.info("results are stored in %s", mapping.state_dir)
    if mapping.server.insecure:
        log.warning("insecure: anyone who reaches this port can operate the instruments")
        return
    if not access.users and not access.tokens:
        log.info("nobody can log in yet. To add a user: labgate user add NAME --role operator --password-stdin")
    if not access.trust.applications and not access.trust.authorities:
        log.info("no application is trusted yet. Let one try to connect, then: labgate trust list")


def _certificate_concerns(own: OwnCertificate, hosts: list[str]) -> Iterator[Item]:
    is_valid = own.certificate.not_valid_before_utc <= datetime.now(UTC) <= own.certificate.not_valid_after_utc
    if concerns := own.concerns(hosts):
        severity = Severity.WARNING if is_valid else Severity.ERROR
        yield Item(Entry("certificate", "", severity, "; ".join(concerns), "", means_harm=not is_valid))


async def _watch_certificate(own: OwnCertificate, hosts: list[str], store: Database) -> None:
    """Tells of each concern daily, and at once if it is new, as after a step of the clock."""
    told: dict[str, float] = {}
    while True:
        _save(own, store)
        now = time.monotonic()
        told = {concern: at for concern, at in told.items() if now - at < 24 * 3600}
        for concern in own.concerns(hosts):
            if concern not in told:
                told[concern] = now
                log.warning("%s", concern)
        await anyio.sleep(CERTIFICATE_PERIOD)


def _save(own: OwnCertificate, store: Database) -> None:
    """If it had no room at the start, or was deleted with the store."""
    with suppress(OSError):
        if store.is_gone:
            own.note_loss()
        if own.unsaved:
            own.save()
            log.info("the server's certificate is saved in %s", own.path)


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
