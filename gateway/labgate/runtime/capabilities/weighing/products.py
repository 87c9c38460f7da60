"""A scale's products, and which of them are selected. Each change is committed before it shows."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any

from labgate.runtime.capabilities.handler import Services
from labgate.runtime.capabilities.weighing.balance import checked_tare
from labgate.runtime.commands.caller import Caller
from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.commands.lock import Lock
from labgate.runtime.commands.locking import LockCommands
from labgate.runtime.commands.order import Lane, Ticket
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.ids import checked_id
from labgate.runtime.core.observable import Live
from labgate.sdk.scale import GRAMS
from labgate.store import StoreError, settings

MAX_PRODUCTS = 1000
MAX_NAME_CHARACTERS = 1000
MASSES = ("preset_tare", "nominal_weight", "minus_tolerance", "plus_tolerance")
_KEY = "products"


@dataclass(frozen=True)
class Product:
    """Masses are in grams, and None until someone gives them."""

    id: str
    name: str
    preset_tare: Decimal | None = None
    nominal_weight: Decimal | None = None
    minus_tolerance: Decimal | None = None
    plus_tolerance: Decimal | None = None

    def admits(self, grams: Decimal) -> bool | None:
        """None if it has no tolerances. A side with none has no limit."""
        minus, plus = self.minus_tolerance, self.plus_tolerance
        if self.nominal_weight is None or (minus is None and plus is None):
            return None
        excess = grams - self.nominal_weight
        return (minus is None or excess >= -minus) and (plus is None or excess <= plus)


DEFAULT = Product("default", "default")


@dataclass(frozen=True)
class Catalogue:
    products: tuple[Product, ...] = ()
    selected: tuple[str, ...] = ()
    """In the order in which they were selected."""
    seeded: tuple[Product, ...] = ()
    """The mapping's products when it was last read. What clients do to one holds until its entry there changes."""

    def get(self, product_id: str) -> Product | None:
        return next((each for each in self.products if each.id == product_id), None)

    @property
    def current(self) -> list[Product]:
        return [product for each in self.selected if (product := self.get(each))]

    @property
    def tared(self) -> Product | None:
        """The one whose tare the balance should have."""
        return next((each for each in reversed(self.current) if each.preset_tare is not None), None)


class Products:
    def __init__(self, services: Services, set_tare: Callable[[Ticket, Decimal], Awaitable[None]]) -> None:
        self._name, self._config = services.connection.name, services.connection.config
        self._dispatcher, self._context, self._set_tare = services.dispatcher, services.context, set_tare
        self.catalogue = Live(Catalogue())
        self.listed: Live[Mapping[str, None]] = Live({})
        self._locks: dict[str, Lock] = {}

        command, may_tare = partial(Command, services.dispatcher), Lane.PRODUCTS | Lane.INSTRUMENT
        self.add = command("AddProduct", self._add, Lane.PRODUCTS)
        self.remove = command("RemoveProduct", self._remove, Lane.PRODUCTS)
        self.edit = command("changing a product", self._edit, Lane.PRODUCTS, wording=_change_of)
        self.select = command("SelectProduct", self._select, may_tare)
        self.switch = command("SwitchProduct", partial(self._select, alone=True), may_tare)
        self.choose = command("choosing a product", self._choose, may_tare)
        self.deselect = command("DeselectProduct", self._deselect, Lane.PRODUCTS)

    async def load(self) -> None:
        stored = await self._context.store.read(settings.get, self._name, _KEY, Catalogue) or Catalogue()
        grams = GRAMS[self._config.unit]

        def masses(entry: object) -> list[Decimal | None]:
            return [(mass := getattr(entry, name)) and mass * grams for name in MASSES]

        seeded = tuple(Product(key, each.name or key, *masses(each)) for key, each in self._config.products.items())
        products = {each.id: each for each in stored.products}
        products |= {each.id: each for each in seeded if each not in stored.seeded}
        self._show(Catalogue(tuple(products.values()) or (DEFAULT,), stored.selected, seeded))
        if seeded != stored.seeded:
            with suppress(StoreError):  # A full disk does not stop the start, and the next change stores this too.
                await self._commit(self.catalogue.value)

    def locking(self, product_id: str) -> LockCommands:
        return LockCommands(self._dispatcher, self._lock_of(product_id))

    def _lock_of(self, product_id: str) -> Lock:
        return self._locks.setdefault(product_id, Lock(self._context.lock_timeout))

    async def _add(self, ticket: Ticket, name: str, product_id: str) -> str:
        """It is locked for its creator from the moment that it can be seen."""
        now = self.catalogue.value
        if now.get(checked_id(product_id, "product")):
            raise Failure(Cause.EXISTS, f"there is a product {product_id!r} already")
        if len(now.products) >= MAX_PRODUCTS:
            raise Failure(Cause.OUT_OF_RANGE, f"the limit of {MAX_PRODUCTS} products is reached")
        changed = replace(now, products=(*now.products, Product(product_id, _checked_name(name))))
        await self._context.store.write(settings.put, self._name, _KEY, changed)
        self._locks[product_id] = Lock(self._context.lock_timeout)
        self._locks[product_id].acquire(ticket.caller)
        self._show(changed)
        return product_id

    async def _remove(self, ticket: Ticket, product_id: str) -> None:
        now, product = self.catalogue.value, self._admit(ticket.caller, product_id)
        if product_id in now.selected or len(now.products) == 1:
            raise Failure(Cause.WRONG_STATE, f"{product_id!r} is {'selected' if now.selected else 'the last product'}")
        await self._commit(replace(now, products=tuple(each for each in now.products if each is not product)))
        self._locks.pop(product_id).force()

    async def _edit(self, ticket: Ticket, product_id: str, field: str, value: str | Decimal) -> None:
        """A new tare of a selected product is not sent until the product is selected again."""
        now, product = self.catalogue.value, self._admit(ticket.caller, product_id)
        checked: Any = _checked_name(value) if isinstance(value, str) else checked_tare(value)
        edited = replace(product, **{field: checked})
        await self._commit(replace(now, products=tuple(edited if each is product else each for each in now.products)))

    async def _select(self, ticket: Ticket, product_id: str, *, alone: bool = False) -> None:
        selected, product = self.catalogue.value.selected, self._admit(ticket.caller, product_id)
        if alone and len(selected) > 1:
            raise Failure(Cause.WRONG_STATE, "several products are selected")
        await self._select_beside(ticket, product, [each for each in selected if each != product_id and not alone])

    async def _choose(self, ticket: Ticket, product_id: str) -> None:
        """In place of all that are selected. An empty id chooses none."""
        if product_id:
            await self._select_beside(ticket, self._admit(ticket.caller, product_id), [])
        else:
            await self._commit(replace(self.catalogue.value, selected=()))

    async def _select_beside(self, ticket: Ticket, product: Product, others: list[str]) -> None:
        """Nothing changes unless the balance takes the product's tare."""
        changed = replace(self.catalogue.value, selected=(*others, product.id))
        if product.preset_tare is None:
            await self._commit(changed)
            return
        await self._set_tare(ticket, product.preset_tare)
        try:
            await self._commit(changed)
        except StoreError as error:
            raise Failure(Cause.STORE, f"the balance took the tare, but the selection is unchanged: {error}") from error

    async def _deselect(self, ticket: Ticket, product_id: str) -> None:
        now = self.catalogue.value
        if self._find(product_id).id not in now.selected:
            raise Failure(Cause.WRONG_STATE, f"{product_id!r} is not selected")
        await self._commit(replace(now, selected=tuple(each for each in now.selected if each != product_id)))

    def _find(self, product_id: str) -> Product:
        product = self.catalogue.value.get(product_id)
        if product is None:
            raise Failure(
                Cause.NOT_FOUND if product_id else Cause.BAD_ARGUMENT, f"there is no product {product_id[:80]!r}"
            )
        return product

    def _admit(self, caller: Caller, product_id: str) -> Product:
        product = self._find(product_id)
        self._lock_of(product_id).admit(caller)
        return product

    async def _commit(self, changed: Catalogue) -> None:
        await self._context.store.write(settings.put, self._name, _KEY, changed)
        self._show(changed)

    def _show(self, catalogue: Catalogue) -> None:
        self.catalogue.set(catalogue)
        self.listed.update(dict.fromkeys(each.id for each in catalogue.products))


def _change_of(product_id: str, *_: object) -> str:
    return f"changing the product {product_id!r}"


def _checked_name(name: str) -> str:
    if len(name) > MAX_NAME_CHARACTERS:
        raise Failure(Cause.OUT_OF_RANGE, f"a product's name has up to {MAX_NAME_CHARACTERS} characters")
    return name
