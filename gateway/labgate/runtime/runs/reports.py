"""From what a driver reports to what is stored."""

from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from typing import Any

from labgate.sdk import Activity, Quantity, Report, RunState
from labgate.store.records import Snapshot, Variable


def as_variables(report: Report) -> tuple[Variable, ...]:
    def variable(name: str, value: Any) -> Variable:
        match value:
            case Quantity():
                return Variable(name, Decimal(str(value.value)), unit=value.unit, term=value.term)
            case bool():
                return Variable(name, flag=value)
            case str() | date() | time():
                return Variable(name, text=value if isinstance(value, str) else value.isoformat())
        rows = value if isinstance(value, Mapping) else {str(number): row for number, row in enumerate(value, 1)}
        return Variable(name, members=as_variables(rows))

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
