"""A scale's products, and which of them are selected. Each change is committed before it shows."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import anyio

from labgate.config import InstrumentConfig
from labgate.runtime.caller import Caller
from labgate.runtime.events import Message, Severity
from labgate.runtime.failures import Cause, Failure
from labgate.runtime.gate import Gate
from labgate.runtime.live import Live
from labgate.runtime.lock import Lock
from labgate.runtime.names import checked_id
from labgate.runtime.site import Site
from labgate.runtime.weighing.balance import checked_tare
from labgate.sdk.scale import GRAMS
from labgate.store import settings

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


@dataclass(frozen=True)
class Catalogue:
    products: tuple[Product, ...] = ()
    selected: tuple[str, ...] = ()
    """In the order in which they were selected."""
    seeded: tuple[str, ...] = ()
    """The mapping's products that have been taken over. One that a client then removes stays away."""

    def get(self, product_id: str) -> Product | None:
        return next((each for each in self.products if each.id == product_id), None)

    @property
    def current(self) -> list[Product]:
        return [product for each in self.selected if (product := self.get(each))]


class Products:
    def __init__(
        self,
        name: str,
        config: InstrumentConfig,
        gate: Gate,
        site: Site,
        set_tare: Callable[[Decimal], Awaitable[None]],
    ) -> None:
        self._name, self._config, self._gate, self._site, self._set_tare = name, config, gate, site, set_tare
        self.catalogue = Live(Catalogue())
        self.listed: Live[Mapping[str, None]] = Live({})
        self._locks: dict[str, Lock] = {}
        self._changing = anyio.Lock()
        self._told_of: tuple[str, Decimal] | None = None

    async def load(self) -> None:
        stored = await self._site.store.read(settings.get, self._name, _KEY, Catalogue) or Catalogue()
        grams = GRAMS[self._config.unit]
        new = [
            Product(
                key, each.name or key, *(mass and mass * grams for mass in (getattr(each, name) for name in MASSES))
            )
            for key, each in self._config.products.items()
            if key not in stored.seeded and not stored.get(key)
        ]
        products = (*stored.products, *new) or (Product("default", "default"),)
        self._show(Catalogue(products, stored.selected, tuple(dict.fromkeys((*stored.seeded, *self._config.products)))))

    def lock_of(self, product_id: str) -> Lock:
        return self._locks.setdefault(product_id, Lock(self._site.lock_timeout))

    async def add(self, caller: Caller, name: str, product_id: str) -> None:
        """It is locked for its creator from the moment that it can be seen."""
        with self._gate.attempt("AddProduct", caller):
            async with self._changing:
                now = self.catalogue.value
                if now.get(checked_id(product_id, "product")):
                    raise Failure(Cause.EXISTS, f"there is a product {product_id!r} already")
                if len(now.products) >= MAX_PRODUCTS:
                    raise Failure(Cause.OUT_OF_RANGE, f"the limit of {MAX_PRODUCTS} products is reached")
                changed = replace(now, products=(*now.products, Product(product_id, _checked_name(name))))
                await self._site.store.write(settings.put, self._name, _KEY, changed)
                self._locks[product_id] = Lock(self._site.lock_timeout)
                self._locks[product_id].acquire(caller)
                self._show(changed)

    async def remove(self, caller: Caller, product_id: str) -> None:
        with self._gate.attempt("RemoveProduct", caller):
            async with self._changing:
                now, product = self.catalogue.value, self._admit(caller, product_id)
                if product_id in now.selected or len(now.products) == 1:
                    raise Failure(
                        Cause.WRONG_STATE, f"{product_id!r} is {'selected' if now.selected else 'the last product'}"
                    )
                await self._commit(replace(now, products=tuple(each for each in now.products if each is not product)))
                self._locks.pop(product_id).force()

    async def edit(self, caller: Caller, product_id: str, field: str, value: str | Decimal) -> None:
        """A new tare of a selected product is not sent until the product is selected again."""
        with self._gate.attempt(f"changing the product {product_id!r}", caller):
            async with self._changing:
                now, product = self.catalogue.value, self._admit(caller, product_id)
                checked: Any = _checked_name(value) if isinstance(value, str) else checked_tare(value)
                edited = replace(product, **{field: checked})
                await self._commit(
                    replace(now, products=tuple(edited if each is product else each for each in now.products))
                )

    async def select(self, caller: Caller, product_id: str, *, alone: bool = False) -> None:
        """With `alone` it is SwitchProduct. Nothing changes unless the balance takes the product's tare."""
        with self._gate.attempt("SwitchProduct" if alone else "SelectProduct", caller):
            async with self._changing:
                now, product = self.catalogue.value, self._admit(caller, product_id)
                if alone and len(now.selected) > 1:
                    raise Failure(Cause.WRONG_STATE, "several products are selected")
                if product.preset_tare is not None:
                    await self._set_tare(product.preset_tare)
                others = () if alone else (each for each in now.selected if each != product_id)
                await self._commit(replace(now, selected=(*others, product_id)))

    async def deselect(self, caller: Caller, product_id: str) -> None:
        with self._gate.attempt("DeselectProduct", caller):
            async with self._changing:
                now = self.catalogue.value
                if self._find(product_id).id not in now.selected:
                    raise Failure(Cause.WRONG_STATE, f"{product_id!r} is not selected")
                await self._commit(replace(now, selected=tuple(each for each in now.selected if each != product_id)))

    def compare_tare(self, grams: Decimal) -> None:
        """The balance's tare after a reconnect. Nothing is sent to mend it: what is on the pan may have changed too."""
        product = next((each for each in reversed(self.catalogue.value.current) if each.preset_tare is not None), None)
        last_digit = Decimal(1).scaleb(int(grams.as_tuple().exponent))
        if product is None or product.preset_tare is None or abs(product.preset_tare - grams) < last_digit:
            self._told_of = None
        elif self._told_of != (product.id, grams):
            self._told_of = product.id, grams
            text = f"the balance's tare of {grams:f} g differs from the {product.preset_tare:f} g of the product"
            self._gate.messages.emit(Message(Severity.WARNING, f"{text} {product.id!r}, which is selected"))

    def _find(self, product_id: str) -> Product:
        product = self.catalogue.value.get(product_id)
        if product is None:
            raise Failure(
                Cause.NOT_FOUND if product_id else Cause.BAD_ARGUMENT, f"there is no product {product_id[:80]!r}"
            )
        return product

    def _admit(self, caller: Caller, product_id: str) -> Product:
        product = self._find(product_id)
        self.lock_of(product_id).admit(caller)
        return product

    async def _commit(self, changed: Catalogue) -> None:
        await self._site.store.write(settings.put, self._name, _KEY, changed)
        self._told_of = None
        self._show(changed)

    def _show(self, catalogue: Catalogue) -> None:
        self.catalogue.set(catalogue)
        self.listed.update(dict.fromkeys(each.id for each in catalogue.products))


def _checked_name(name: str) -> str:
    if len(name) > MAX_NAME_CHARACTERS:
        raise Failure(Cause.OUT_OF_RANGE, f"a product's name has up to {MAX_NAME_CHARACTERS} characters")
    return name
