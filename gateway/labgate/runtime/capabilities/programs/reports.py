"""From what a driver reports to what is stored."""

from decimal import Decimal

from labgate.sdk import Activity, Quantity, Report, RunState
from labgate.store.records import Snapshot, Variable


def as_variables(report: Report) -> tuple[Variable, ...]:
    def variable(name: str, value: "Quantity | str | Report") -> Variable:
        if isinstance(value, Quantity):
            return Variable(name, Decimal(str(value.value)), unit=value.unit, term=value.term)
        return Variable(name, text=value) if isinstance(value, str) else Variable(name, members=as_variables(value))

    return tuple(variable(name, value) for name, value in report.items())


def snapshot(state: RunState) -> Snapshot:
    return Snapshot(
        state.activity.value, tuple(Variable(name, value) for name, value in state.values.items()), state.program
    )


def restored(stored: Snapshot) -> RunState:
    return RunState(
        Activity(stored.activity),
        {each.name: each.number for each in stored.values if each.number is not None},
        program=stored.program,
    )
