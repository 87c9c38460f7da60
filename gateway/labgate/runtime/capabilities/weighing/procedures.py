"""A balance's built-in templates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from functools import partial

from labgate.runtime.capabilities.weighing.balance import Action, Balance, checked_tare
from labgate.runtime.capabilities.weighing.documents import as_asm, as_csv, sample_name
from labgate.runtime.capabilities.weighing.printouts import Printout
from labgate.runtime.capabilities.weighing.products import Product
from labgate.runtime.capabilities.weighing.state import Weighing
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.reading import Reading
from labgate.runtime.runs.run import Findings, Procedure, Run
from labgate.runtime.runs.templates import Offer, Purpose, built_in, property_value
from labgate.sdk import Step
from labgate.store.records import KeyValue, Outcome, Result, RunStart, Variable
from labgate.store.results import NewFile

REGISTER_WEIGHT = "Register Weight"

TERMS = {
    "Sample Weight": "http://purl.allotrope.org/ontologies/result#AFR_0001982",
    "Gross Weight": "http://purl.allotrope.org/ontologies/result#AFR_0002065",
    "Tare Weight": "http://purl.allotrope.org/ontologies/result#AFR_0002067",
}
_DESCRIPTIONS = {
    Action.SET_TARE: "Takes the load on the pan as the tare",
    Action.SET_ZERO: "Takes the load on the pan as the zero point",
    Action.CLEAR_TARE: "Clears the tare",
    Action.SET_PRESET_TARE: "Sets the tare to the property Tare, in g",
}
_PROPERTIES = {Action.SET_PRESET_TARE: {"Tare": "For Set Preset Tare and Register Weight: the preset tare, in g"}}


@dataclass
class RegisterWeight(Procedure):
    balance: Balance
    gateway_uri: str
    products: Sequence[Product]
    tare: Decimal | None = None
    """The property: it is sent first, or else subtracted here."""
    tare_trouble: str = ""
    """Why a property that is only recorded cannot be subtracted."""
    reading: Reading[Weighing] | None = None
    printout: Printout | None = None
    """Both are given from the start if it came from the PRINT key."""
    check: Product | None = None
    """The check weight, if this is a maintenance task."""
    step_count = 1

    def __post_init__(self) -> None:
        self.is_of_a_sample = self.check is None

    def amended(self, start: RunStart) -> RunStart:
        self.needs_attention = self.printout is not None
        is_of_a_sample = self.is_of_a_sample and (self.printout is None or self.printout.is_of_a_sample)
        self.measured_at = self.reading.at if self.reading and is_of_a_sample else None
        return start

    async def perform(self, run: Run) -> None:
        run.advance(Step(1, REGISTER_WEIGHT))
        if self.tare is not None and self._sends_tare:
            await self.balance.act(Action.SET_PRESET_TARE, self.tare, run.require_wanted)
        if self.reading is None:
            try:
                self.reading = await self.balance.weigh()
            finally:
                self.printout = self.balance.claimed
        _, note = self._net(self.balance.require_weight(self.reading, self.printout))
        together = sample_name(run.start) if len(run.start.samples) > 1 else ""
        run.end(Outcome.COMPLETED, "; ".join(filter(None, (together, note))))

    def findings(self, result: Result) -> Findings:
        start, nameplate = result.start, self.balance.connection.nameplate.value
        reading = self.reading if result.outcome is Outcome.COMPLETED else None
        weighing = reading.value if reading else None
        net = self._net(weighing)[0] if weighing else None
        files = [NewFile(f"{start.id}.csv", "text/csv", as_csv(result, nameplate, reading, net, self.products))]
        if self.printout:
            files.append(NewFile("printout.txt", "text/plain", self.printout.text.encode("latin-1", "replace")))
        verdicts = tuple(_judged(each.id, each, net) for each in self.products)
        judged = [Variable("Products", members=verdicts)] if verdicts else []
        if self.check:  # A tare that is left from the last sample says nothing of the balance.
            judged.append(_judged("Check", self.check, weighing and _gross(weighing)))
        if reading is None or weighing is None:
            return Findings(tuple(judged), tuple(files))
        asm = as_asm(start, nameplate, weighing, reading.at, self.gateway_uri)
        masses = {"Sample Weight": weighing.shown, "Gross Weight": weighing.gross, "Tare Weight": weighing.tare}
        weights = [
            Variable(name, grams, unit="g", term=TERMS[name]) for name, grams in masses.items() if grams is not None
        ]
        document = NewFile(f"{start.id}.json", "application/json", asm.encode())
        nets = [] if net is None else [Variable("Net Weight", net, unit="g")]  # Last, as its column is in an export.
        return Findings((*weights, *judged, Variable("ASM", text=asm), *nets), (document, *files))

    @property
    def _sends_tare(self) -> bool:
        return Action.SET_PRESET_TARE in self.balance.actions

    def _net(self, weighing: Weighing) -> tuple[Decimal | None, str]:
        """The net weight, and how it was found if the balance did not show it."""
        if self.tare_trouble:
            return None, f"there is no Net Weight: {self.tare_trouble}"
        if self.tare is not None and not self._sends_tare:
            basis = "displayed" if weighing.gross is None else "gross"
            note = f"for Net Weight, the gateway subtracted the Tare of {self.tare:f} g from the {basis} weight"
            return _gross(weighing) - self.tare, f"{note}, since this balance takes no preset tare"
        if weighing.net is None or weighing.net == weighing.shown:
            return weighing.shown, ""
        return weighing.net, "for Net Weight, the gateway subtracted the balance's tare from the gross weight"

    def stored(self, result: Result) -> None:
        if self.reading and result.outcome is Outcome.COMPLETED:
            self.balance.registered.set((result.start.id, self.reading))


@dataclass
class BalanceAction(Procedure):
    balance: Balance
    action: Action
    grams: Decimal | None
    step_count = 1

    async def perform(self, run: Run) -> None:
        run.advance(Step(1, self.action.title))
        await self.balance.act(self.action, self.grams, run.require_wanted)

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        run.end(outcome, f"{reason}; the balance may still carry the command out")


def _gross(weighing: Weighing) -> Decimal:
    """Where it is not known, the balance is taken to have no tare."""
    return weighing.shown if weighing.gross is None else weighing.gross


def _judged(name: str, product: Product, grams: Decimal | None) -> Variable:
    members = (
        Variable("ProductId", text=product.id),
        Variable("ProductName", text=product.name),
        Variable("Nominal Weight", product.nominal_weight, unit="g"),
        Variable("Minus Tolerance", product.minus_tolerance, unit="g"),
        Variable("Plus Tolerance", product.plus_tolerance, unit="g"),
        Variable("Within Tolerance", flag=None if grams is None else product.admits(grams)),
    )
    return Variable(name, members=tuple(each for each in members if each.value is not None))


def offers(balance: Balance, weighing: Callable[[], RegisterWeight]) -> list[Offer]:
    def register_weight(properties: Sequence[KeyValue]) -> RegisterWeight:
        try:
            return replace(weighing(), tare=_tare(properties) if property_value(properties, "Tare") else None)
        except Failure as failure:
            if Action.SET_PRESET_TARE in balance.actions:
                raise
            return replace(weighing(), tare_trouble=str(failure))

    register = built_in(REGISTER_WEIGHT, "Waits for a stable weight and stores it")
    return [
        Offer(register, register_weight, _PROPERTIES[Action.SET_PRESET_TARE], purpose=Purpose.SAMPLE, only_looks=True),
        *(
            Offer(
                built_in(each.title, _DESCRIPTIONS[each]),
                partial(_command, balance, each),
                _PROPERTIES.get(each, {}),
                purpose=Purpose.COMMAND,
                only_looks=True,
            )
            for each in balance.actions
        ),
    ]


def _command(balance: Balance, action: Action, properties: Sequence[KeyValue]) -> BalanceAction:
    return BalanceAction(balance, action, _tare(properties) if action is Action.SET_PRESET_TARE else None)


def _tare(properties: Sequence[KeyValue]) -> Decimal:
    text = property_value(properties, "Tare") or ""
    try:
        grams = Decimal(text.removesuffix("g").replace("_", "?"))  # Decimal would read 1_0 as 10.
    except InvalidOperation:
        raise Failure(Cause.BAD_ARGUMENT, f"the property Tare must be a number of grams, not {text[:40]!r}") from None
    return checked_tare(grams)
