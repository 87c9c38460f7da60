"""A command as a person is offered it."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from labgate.runtime.commands.dispatcher import Command
from labgate.runtime.core.failures import Cause, Failure
from labgate.runtime.core.variable import Limits, symbol
from labgate.sdk import typed_value


@dataclass(frozen=True, eq=False)
class Operation:
    """It takes a number if it has a `unit`, one of its `choices` if it has those, and otherwise nothing."""

    function: str
    """The name of the variable that it goes with."""
    label: str
    command: Command
    _: KW_ONLY
    question: str = ""
    """What a person is asked first, since it can heat or move. `{}` stands for what they gave."""
    unit: str | None = None
    limits: Callable[[], Limits | None] = lambda: None
    choices: Callable[[], Mapping[Any, str]] | None = None
    """The words for each argument."""
    chosen: Callable[[], Any] = lambda: None
    more: tuple[Any, ...] = ()
    """Arguments that follow what was given."""
    is_needed: Callable[[], bool] = lambda: False
    """Whether what it switches off is on, so that it belongs beside Stop."""
    is_offered: Callable[[], bool] = lambda: True
    state: Callable[[], str] = lambda: ""
    """That of a function with no variable of its own."""

    @property
    def id(self) -> str:
        return f"{self.function}/{self.label}"

    def read(self, text: str) -> tuple[tuple[Any, ...], str]:
        """The command's arguments, and the question with them in it. Raises Failure."""
        given: tuple[Any, ...] = ()
        words = ""
        if self.choices:
            found = [each for each in self.choices().items() if str(each[0]) == text]
            if not found:
                raise Failure(Cause.BAD_ARGUMENT, f"{text[:40]!r} is not one of the choices")
            given, words = found[0][:1], found[0][1]
        elif self.unit is not None:
            try:
                number = typed_value(text[:100], self.unit)
            except ValueError as error:
                raise Failure(Cause.BAD_ARGUMENT, str(error)) from None
            given, words = (number,), f"{number:f} {symbol(self.unit)}".rstrip()
        return (*given, *self.more), self.question.replace("{}", words)
