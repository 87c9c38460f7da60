"""All that a client can ask of a balance."""

from decimal import Decimal

import anyio

from labgate.runtime.capabilities.weighing import procedures
from labgate.runtime.capabilities.weighing.balance import Action, Balance, checked_tare
from labgate.runtime.capabilities.weighing.products import Product, Products
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.capabilities.weighing.tare import could_be_rounded
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.gate import Gate
from labgate.runtime.context import InstrumentContext
from labgate.runtime.core.events import Message, Severity
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.quality import Quality
from labgate.runtime.runs.manager import STORING_WAIT, RunManager, StartRequest
from labgate.runtime.supervision.connection import Connection
from labgate.sdk.scale import GRAMS, Mass
from labgate.store.records import Outcome


class BalanceService:
    def __init__(
        self, name: str, connection: Connection, runs: RunManager, gate: Gate, context: InstrumentContext
    ) -> None:
        self.balance = balance = Balance(name, connection, gate.messages)
        self.products = Products(connection.name, connection.config, gate, context, self._set_product_tare)
        self._runs, self._gate, self._gateway_uri = runs, gate, context.local.application_uri
        self.offers = procedures.offers(balance, self.weighing)
        balance.printed.watch(lambda printed: runs.start_local(self.weighing(printed=printed)))
        self._told: tuple[Product, Decimal] | None = None
        balance.monitor.first_tare.watch(self._compare_tare)
        balance.weighing.watch(self._forget_told)
        connection.parts.append(balance.monitor)
        runs.clears_itself = True

    def weighing(self, tare: Decimal | None = None, printed: Weighing | None = None) -> procedures.RegisterWeight:
        """For the products that are selected now."""
        if self.products.is_retaring:
            raise Failure(Cause.BUSY, "a product is being selected")
        return procedures.RegisterWeight(
            self.balance, self._gateway_uri, self.products.catalogue.value.current, tare, printed
        )

    async def register_weight(self, caller: Caller) -> None:
        """Returns once the weighing is filed, and raises Failure if its result holds no weight."""
        with self._gate.attempt(f"start of {procedures.REGISTER_WEIGHT!r}", caller):
            run = await self._runs.start(caller, StartRequest(procedures.REGISTER_WEIGHT))
        with anyio.move_on_after(self.balance.connection.config.settle_timeout + 4 * STORING_WAIT):
            await run.filed.wait()
        if not run.filed.is_set() or run.result is None:
            raise Failure(Cause.STORE, "the result is not stored yet")
        if run.result.outcome is not Outcome.COMPLETED:
            raise run.failure or Failure(Cause.REFUSED, run.result.reason)

    async def preset_tare(self, caller: Caller, value: Decimal, unit: str | None) -> None:
        if unit not in GRAMS:
            raise Failure(Cause.BAD_ARGUMENT, "the tare's unit is no unit of mass")
        await self.command(caller, Action.SET_PRESET_TARE, value * GRAMS[unit])

    async def command(self, caller: Caller, action: Action, grams: Decimal | None = None) -> None:
        """A direct tare or zero, which leaves no result."""
        with self._gate.attempt(action.title, caller):
            self._runs.require_idle()
            await self.balance.act(action, None if grams is None else checked_tare(grams))

    def _compare_tare(self, shown: Mass) -> None:
        """The tare after a reconnect. Nothing is sent to mend it: what is on the pan may have changed too."""
        product, grams = self.products.catalogue.value.tared, shown.grams
        if grams is None or product is None or product.preset_tare is None or self._told == (product, grams):
            return
        if not could_be_rounded(product.preset_tare, shown):
            self._told = product, grams
            text = f"the balance's tare of {grams:f} g differs from the {product.preset_tare:f} g of the product"
            self._gate.messages.emit(Message(Severity.WARNING, f"{text} {product.id!r}, which is selected"))

    def _forget_told(self, weighing: Weighing) -> None:
        """A balance is also identified after each timeout, when the same difference is no news."""
        if self._told and (weighing.standing is Quality.NO_COMMUNICATION or weighing.tare not in (None, self._told[1])):
            self._told = None

    async def _set_product_tare(self, grams: Decimal) -> None:
        if Action.SET_PRESET_TARE not in self.balance.actions:
            raise Failure(Cause.UNSUPPORTED, "the product has a preset tare, and this balance takes none")
        self._runs.require_idle()
        await self.balance.act(Action.SET_PRESET_TARE, grams)
