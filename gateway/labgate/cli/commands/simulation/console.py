"""The lines that work simulated instruments, from a person or from a script."""

import inspect
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import partial
from time import sleep
from typing import get_args

from labgate.cli.text import columns
from labgate.sdk import typed_seconds
from labgate.sdk.simulation import Simulator
from labgate.sdk.simulation.cables import Cable
from labgate.yamlfile.documents import suggest

Controls = Mapping[str, Callable[..., None]]

ONLY = ""
"""The name of an instrument that is simulated alone, whose lines start with the control."""
_LONGEST_WAIT = 366 * 86_400


class Mistake(Exception):
    """A line cannot be carried out."""


class Quit(Exception):
    pass


def controls_of(simulator: Simulator, cable: Cable) -> Controls:
    return {**simulator.controls(), "unplug": cable.unplug, "plug": cable.plug}


def listing(controls: Controls) -> str:
    return columns([[f"  {_usage(name, each)}", _summary(each)] for name, each in controls.items()])


class Console:
    def __init__(self, instruments: Mapping[str, Controls], left_out: Mapping[str, str], say: Callable[[str], None]):
        self._instruments, self._left_out, self._say = instruments, left_out, say

    def understand(self, line: str) -> Callable[[], None] | None:
        """What the line asks for, or None for a comment. This and what it gives both raise Mistake."""
        name, rest = self._addressed(line)
        words = re.sub(r"(?:^|\s)#.*", "", rest).split()
        if name is None and not words:
            return None
        if name and name in self._left_out:
            raise Mistake(f"{name} is not simulated: {self._left_out[name]}")
        own = self._instruments.get(ONLY if name is None else name, {})
        word, arguments = words[0].lower() if words else "help", words[1:]
        if word in own:
            return _call(word, own[word], arguments)
        if word == "help" and own:
            return partial(self._say, listing(own))
        if name is not None:
            raise Mistake(f"{name} has no control {word[:40]!r}; {suggest(word, own)}")
        if word == "wait":
            return partial(sleep, _seconds(" ".join(arguments)))
        if word == "quit" and not arguments:
            return _quit
        if own:
            raise Mistake(f"unknown control; {suggest(word, [*own, 'wait', 'quit'])}")
        raise Mistake(
            f"no instrument is called {words[0][:40]!r}; {suggest(word, [*self._instruments, 'wait', 'quit'])}"
        )

    def _addressed(self, line: str) -> tuple[str | None, str]:
        """A name may hold spaces and #, so the longest that fits is taken."""
        for name in sorted(filter(None, (*self._instruments, *self._left_out)), key=len, reverse=True):
            if match := re.fullmatch(rf"(?is)\s*(['\"]?){re.escape(name)}\1(\s.*)?", line):
                return name, match[2] or ""
        return None, line


def _call(name: str, control: Callable[..., None], arguments: list[str]) -> Callable[[], None]:
    """Whether a value fits may depend on what has happened before, so only its form is checked at once."""
    usage, signature = f"usage: {_usage(name, control)}", inspect.signature(control)
    try:
        for key, text in signature.bind(*arguments).arguments.items():
            annotation = signature.parameters[key].annotation
            if isinstance(text, str) and {int, float, Decimal} & {annotation, *get_args(annotation)}:
                float(text)
    except (TypeError, ValueError):
        raise Mistake(usage) from None

    def call() -> None:
        try:
            control(*arguments)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise Mistake(usage) from error
        except OSError as error:
            raise Mistake(f"cannot {name}: {error.strerror}") from None

    return call


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 <= (seconds := typed_seconds(f"{text} s" if re.fullmatch(r"[0-9.]+", text) else text)) <= _LONGEST_WAIT:
            return float(seconds)
    raise Mistake("usage: wait SECONDS, or a time such as 5 min")


def _quit() -> None:
    raise Quit


def _usage(name: str, control: Callable[..., None]) -> str:
    parameters = inspect.signature(control).parameters.values()
    return " ".join(
        [name, *(each.name.upper() if each.default is each.empty else f"[{each.name.upper()}]" for each in parameters)]
    )


def _summary(control: Callable[..., None]) -> str:
    return (inspect.getdoc(control) or "").partition("\n")[0]
