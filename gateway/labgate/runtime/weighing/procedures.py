"""A balance's built-in templates."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import partial

from labgate.runtime.failures import Cause, Failure
from labgate.runtime.run import Findings, Procedure, Run
from labgate.runtime.templates import Offer, built_in, property_value
from labgate.runtime.weighing.balance import Action, Balance, checked_tare
from labgate.runtime.weighing.documents import as_asm, as_csv, sample_name
from labgate.runtime.weighing.state import Weighing
from labgate.sdk import Step
from labgate.store.records import KeyValue, Outcome, Result, Variable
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
_PROPERTIES = {Action.SET_PRESET_TARE: {"Tare": "For Set Preset Tare: the tare, in g"}}


@dataclass
class RegisterWeight(Procedure):
    balance: Balance
    gateway_uri: str
    weighing: Weighing | None = None
    """Given from the start if it came from the PRINT key."""
    step_count = 1

    async def perform(self, run: Run) -> None:
        run.advance(Step(1, REGISTER_WEIGHT))
        self.weighing = self.weighing or await self.balance.weigh()
        self.balance.require_weight(self.weighing)
        run.end(Outcome.COMPLETED, sample_name(run.start) if len(run.start.samples) > 1 else "")

    def findings(self, result: Result) -> Findings:
        start, nameplate = result.start, self.balance.connection.nameplate.value
        weighing = self.weighing if result.outcome is Outcome.COMPLETED else None
        table = NewFile(f"{start.id}.csv", "text/csv", as_csv(result, nameplate, weighing))
        if weighing is None:
            return Findings(files=(table,))
        asm = as_asm(start, nameplate, weighing, self.gateway_uri)
        masses = {"Sample Weight": weighing.shown, "Gross Weight": weighing.gross, "Tare Weight": weighing.tare}
        weights = [
            Variable(name, grams, unit="g", term=TERMS[name]) for name, grams in masses.items() if grams is not None
        ]
        return Findings(
            (*weights, Variable("ASM", text=asm)),
            (NewFile(f"{start.id}.json", "application/json", asm.encode()), table),
        )

    def filed(self, result: Result) -> None:
        if self.weighing and result.outcome is Outcome.COMPLETED:
            self.balance.registered.set((result.start.id, self.weighing))


@dataclass
class Command(Procedure):
    balance: Balance
    action: Action
    grams: Decimal | None
    step_count = 1

    async def perform(self, run: Run) -> None:
        run.advance(Step(1, self.action.title))
        await self.balance.act(self.action, self.grams)

    async def halt(self, run: Run, outcome: Outcome, reason: str) -> None:
        run.end(outcome, f"{reason}; the balance may still carry the command out")


def offers(balance: Balance, gateway_uri: str) -> list[Offer]:
    register = built_in(REGISTER_WEIGHT, "Waits for a stable weight and files it")
    return [
        Offer(register, lambda _: RegisterWeight(balance, gateway_uri)),
        *(
            Offer(
                built_in(each.title, _DESCRIPTIONS[each]), partial(_command, balance, each), _PROPERTIES.get(each, {})
            )
            for each in balance.actions
        ),
    ]


def _command(balance: Balance, action: Action, properties: Sequence[KeyValue]) -> Command:
    if action is not Action.SET_PRESET_TARE:
        return Command(balance, action, None)
    text = property_value(properties, "Tare") or ""
    try:
        grams = Decimal(text.removesuffix("g").replace("_", "?"))
    except InvalidOperation:
        raise Failure(Cause.BAD_ARGUMENT, f"the property Tare must be a number of grams, not {text[:40]!r}") from None
    return Command(balance, action, checked_tare(grams))
