"""The simulator of a profile that has records."""

from contextlib import suppress
from pathlib import Path

from labgate.profiles.record_keys import RecordKeys
from labgate.profiles.simulation.behaviour import TRAVEL_TIME, Content
from labgate.profiles.simulation.lines import TextSimulator
from labgate.profiles.simulation.printouts import Printout
from labgate.profiles.values import Value
from labgate.sdk import Setup
from labgate.sdk.simulation import control


class RecordSimulator(TextSimulator):
    def prepare(self, setup: Setup) -> None:
        super().prepare(setup)
        self._keys = next((each for each in self.profile.capabilities.values() if isinstance(each, RecordKeys)), None)
        self._printout = Printout(self._keys) if self._keys else None

    @control
    def set(self, function: str, value: str) -> None:
        """Make a function, a field of the next records or their `sample` show this."""
        is_field = self._printout and self._printout.set(function, value)
        if not is_field or hasattr(self._named(function)[1], "value"):
            super().set(function, value)

    @control
    def press_print(self) -> None:
        """Send a record, after any status lines."""
        if printout := self._printout:
            self.send(printout.encoded([*printout.status_lines(), *printout.lines()]))

    @control
    def print_file(self, path: str) -> None:
        """Send the bytes of a saved printout."""
        try:
            self.send(Path(path).read_bytes())
        except OSError as error:
            raise ValueError(f"{path}: {error.strerror}") from None

    def perform(self) -> None:
        super().perform()
        if self._keys and not self._keys.sends:
            self._print_if_able()

    def answer(self, command: str) -> None:
        found, keys = self._command(command), self._keys
        if found and keys and keys.fetch and self._printout and self.memory.is_same_command(found[0], keys.fetch):
            with suppress(ValueError):
                self._acknowledge(self._printout.lines(), found[0])
        else:
            super().answer(command)

    def react(self, command: Value, content: Content) -> None:
        super().react(command, content)
        keys = self._keys
        sent = [each for each in keys.steps if not each.until] if keys and not keys.fetch else []
        if keys and sent and self.memory.is_same_command(sent[-1], command):
            self._soon(self._print_if_able, 2 * TRAVEL_TIME * len(keys.steps))

    def _print_if_able(self) -> None:
        with suppress(ValueError):
            self.press_print()
