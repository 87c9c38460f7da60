"""All that a client can ask of a balance."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cached_property, partial
from typing import ClassVar

import anyio

from labgate import sdk
from labgate.runtime.capabilities.actions.service import offer_of
from labgate.runtime.capabilities.handler import Handler, Services
from labgate.runtime.capabilities.operation import Operation
from labgate.runtime.capabilities.weighing import procedures
from labgate.runtime.capabilities.weighing.adjustment import ADJUST, Adjustment
from labgate.runtime.capabilities.weighing.balance import Action, Balance, checked_tare
from labgate.runtime.capabilities.weighing.printouts import Printout
from labgate.runtime.capabilities.weighing.products import DEFAULT, Product, Products
from labgate.runtime.capabilities.weighing.shield import SHIELD, Shield
from labgate.runtime.capabilities.weighing.state import Weighing, in_unit, pack, unpack
from labgate.runtime.capabilities.weighing.tare import could_be_rounded
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.order import EVERYTHING, Ticket
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import CURRENT, Quality, Reading
from labgate.runtime.core.variable import Band, ProcessVariable, Usage
from labgate.runtime.history.outline import Outline
from labgate.runtime.runs.commands import START_LANES
from labgate.runtime.runs.manager import STORING_WAIT, StartRequest
from labgate.sdk.scale import GRAMS, Mass
from labgate.store.records import Outcome

_LABELS = {
    Action.SET_TARE: "Tare",
    Action.SET_ZERO: "Zero",
    Action.CLEAR_TARE: "Clear tare",
    Action.SET_PRESET_TARE: "Preset tare",
}


class BalanceService(Handler):
    sole_role, model, unit_name, can_print = "scale", "Scale", "BalanceUnit", True
    companions: ClassVar = {SHIELD: sdk.Cover, ADJUST: sdk.Action}

    def __init__(self, names: Sequence[str], services: Services) -> None:
        self._runs, self._messages, self._dispatcher = services.runs, services.messages, services.dispatcher
        self._gateway_uri = services.context.local.application_uri
        config = services.connection.config
        (scale,) = (name for name in names if issubclass(config.capabilities[name], sdk.Scale))
        self.balance = balance = Balance(scale, services, self._store_printed)
        companions = {*names} - {scale} if config.acquire.sends else ()
        self.shield = Shield(services) if SHIELD in companions else None
        self.adjustment = Adjustment(balance.monitor, services) if ADJUST in companions else None
        self.products = Products(services, self._set_product_tare)
        self.history = services.context.history.record(services.connection.name, balance.reading, pack, unpack)
        self.offers = [
            *procedures.offers(balance, self.weighing),
            *([offer_of(self.adjustment)] if self.adjustment else []),
        ]

        self._unit = unit = config.unit
        variable = partial(ProcessVariable, feed=balance.reading, capability=balance.name, has_own_records=True)
        self.variables = [
            variable(
                balance.name, unit, pick=partial(_shown, unit), title="Weight", mark=self._basis, bands=self._bands
            ),
            variable(f"{balance.name} tare", "g", pick=_tare, usage=Usage.DETAIL),
        ]
        if shield := self.shield:
            node = SHIELD, "CoverState", "CurrentState"
            self.variables.append(
                ProcessVariable(SHIELD, "", shield.reading, states=shield.states, usage=Usage.DETAIL, node=node)
            )
        self.outlines = {balance.name: Outline(self.history, float(GRAMS[unit]))} if self.history else {}

        self._told: tuple[Product, Decimal] | None = None
        self._is_watching_told = False
        balance.monitor.first_tare.watch(self._compare_tare)
        services.runs.clears_itself = True

    async def load(self) -> None:
        await self.products.load()
        if self.adjustment:
            await self.adjustment.load()

    @cached_property
    def register_weight(self) -> Command:
        name = f"start of {procedures.REGISTER_WEIGHT!r}"
        return Command(self._dispatcher, name, self._register_weight, START_LANES, changes=(EVERYTHING,))

    @cached_property
    def actions(self) -> dict[Action, Command]:
        def command(action: Action) -> Command:
            act = self._preset_tare if action is Action.SET_PRESET_TARE else partial(self._act, action=action)
            return Command(self._dispatcher, action.title, act)

        return {each: command(each) for each in self.balance.actions}

    @cached_property
    def commands(self) -> Sequence[Command]:  # type: ignore[override]
        return list(self.actions.values())

    @cached_property
    def operations(self) -> Sequence[Operation]:  # type: ignore[override]
        return [*self._operations(), *(self.shield.operations() if self.shield else ())]

    @property
    def is_at_rest(self) -> bool:
        return not self.balance.monitor.printer.lines

    def wind_down(self) -> None:
        self.balance.monitor.printer.flush()

    def weighing(self) -> procedures.RegisterWeight:
        """For the products that are selected now."""
        return procedures.RegisterWeight(self.balance, self._gateway_uri, self.products.catalogue.value.current)

    def _operations(self) -> Iterator[Operation]:
        offer, catalogue = partial(Operation, self.balance.name), self.products.catalogue
        for action, command in self.actions.items():
            unit = self._unit if action is Action.SET_PRESET_TARE else None
            yield offer(_LABELS[action], command, unit=unit, more=(unit,) if unit else ())

        def products() -> dict[str, str]:
            """The default product is not offered until someone has edited it."""
            return {"": "No product"} | {
                each.id: each.name or each.id for each in catalogue.value.products if each != DEFAULT
            }

        yield offer(
            "Choose product",
            self.products.choose,
            choices=products,
            chosen=lambda: ("", *catalogue.value.selected)[-1],
            is_offered=lambda: len(products()) > 1,
        )

    def _basis(self) -> str:
        weighing = self.balance.reading.value.value
        if weighing is None or not weighing.tare:  # Some balances call every weight net, so only a tare proves it.
            return ""
        if weighing.shown == weighing.net:
            return "Net"
        return "Gross" if weighing.shown == weighing.gross else ""

    def _bands(self) -> list[Band]:
        """Only a stable weight is judged, as in a result."""
        quality, _, weighing = self.balance.reading.value
        net = None
        if weighing and quality in CURRENT:
            net = weighing.shown if weighing.net is None else weighing.net

        def band(product: Product, nominal: Decimal) -> Band:
            minus, plus = product.minus_tolerance, product.plus_tolerance
            masses = None if minus is None else nominal - minus, None if plus is None else nominal + plus, net
            low, high, value = (None if each is None else in_unit(each, self._unit) for each in masses)
            is_within = product.admits(net) if net is not None and quality is Quality.GOOD else None
            return Band(product.name or product.id, in_unit(nominal, self._unit), low, high, value, is_within)

        return [
            band(each, each.nominal_weight)
            for each in self.products.catalogue.value.current
            if each.nominal_weight is not None
        ]

    def _store_printed(self, printout: Printout, reading: Reading[Weighing]) -> None:
        self._runs.start_local(replace(self.weighing(), printout=printout, reading=reading))

    async def _register_weight(self, ticket: Ticket) -> None:
        """Returns once the weighing is stored, and raises Failure if its result holds no weight."""
        run = await self._runs.start(ticket, StartRequest(procedures.REGISTER_WEIGHT))
        ticket.step_aside()
        with anyio.move_on_after(self.balance.connection.config.settle_timeout + 4 * STORING_WAIT):
            await run.stored.wait()
        if not run.stored.is_set() or run.result is None:
            raise Failure(Cause.STORE, "the result is not stored yet")
        if run.result.outcome is not Outcome.COMPLETED:
            raise run.failure or Failure(Cause.REFUSED, run.result.reason)

    async def _preset_tare(self, ticket: Ticket, value: Decimal, unit: str | None) -> None:
        if unit not in GRAMS:
            raise Failure(Cause.BAD_ARGUMENT, "the tare's unit is no unit of mass")
        await self._act(ticket, action=Action.SET_PRESET_TARE, grams=value * GRAMS[unit])

    async def _act(self, ticket: Ticket, *, action: Action, grams: Decimal | None = None) -> None:
        """A direct tare or zero, which leaves no result."""
        self._runs.require_idle()
        await self.balance.act(action, None if grams is None else checked_tare(grams), ticket.require_valid)

    def _compare_tare(self, shown: Mass) -> None:
        """The tare after a reconnect. Nothing is sent to mend it: what is on the pan may have changed too."""
        product, grams = self.products.catalogue.value.tared, shown.grams
        if grams is None or product is None or product.preset_tare is None or self._told == (product, grams):
            return
        if not could_be_rounded(product.preset_tare, shown):
            self._told = product, grams
            if not self._is_watching_told:  # Only from now on, since it is called for every weight.
                self._is_watching_told = True
                self.balance.reading.watch(self._forget_told)
            text = f"the balance's tare of {grams:f} g differs from the {product.preset_tare:f} g of the product"
            self._messages.emit(Message(Severity.WARNING, f"{text} {product.id!r}, which is selected"))

    def _forget_told(self, reading: Reading[Weighing]) -> None:
        """A balance is also identified after each timeout, when the same difference is no news."""
        if self._told and (
            reading.quality is Quality.NO_COMMUNICATION or _tare(reading).value not in (None, self._told[1])
        ):
            self._told = None

    async def _set_product_tare(self, ticket: Ticket, grams: Decimal) -> None:
        if Action.SET_PRESET_TARE not in self.actions:
            raise Failure(Cause.UNSUPPORTED, "the product has a preset tare, and this balance takes none")
        await self._act(ticket, action=Action.SET_PRESET_TARE, grams=grams)


def _shown(unit: str, reading: Reading[Weighing]) -> Reading[Decimal]:
    return reading.part(in_unit(reading.value.shown, unit) if reading.value else None)


def _tare(reading: Reading[Weighing]) -> Reading[Decimal]:
    return reading.part(reading.value.tare if reading.value else None)
