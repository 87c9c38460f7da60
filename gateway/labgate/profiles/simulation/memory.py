"""What a simulated instrument holds, in the terms of its profile's values."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

from labgate.profiles.fields import number_in
from labgate.profiles.status import meaning
from labgate.profiles.values import Answer, Raw, Value
from labgate.sdk import Garbled, convert
from labgate.sdk.conversion import is_convertible
from labgate.sdk.unit_names import known_unit

USUAL_DECIMALS, USUAL_FACTOR = "1", "100"


class Memory:
    """A subclass stores the raw contents."""

    def get(self, value: Value) -> Answer:
        raise NotImplementedError

    def put_code(self, value: Value, code: str) -> None:
        raise NotImplementedError

    def put_raw(self, value: Value, raw: Decimal, is_whole: bool) -> None:
        """Raises OutOfRange."""
        raise NotImplementedError

    def put_unit(self, value: Value, unit: str) -> None:
        """That of a value which comes with its own."""

    def is_same_command(self, one: Value, other: Value) -> bool:
        raise NotImplementedError

    def is_code(self, value: Value, content: Decimal | str, code: str) -> bool:
        return str(content).lower() == code.lower() or number_in(str(content)) == (
            number_in(code) if number_in(code) is not None else ""
        )

    def is_on(self, value: Value) -> bool:
        with suppress(Garbled):
            return value.is_on(self.get(value)) is True
        return False

    def get_number(self, value: Value, unit: str) -> Decimal | None:
        with suppress(Garbled):
            if isinstance(raw := self.get(value), Raw):
                own_unit, factor = self._scaling(value)
                number = value.number(raw._replace(unit=own_unit, factor=factor), unit or None)
                return number if isinstance(number, Decimal) else None
        return None

    def put_number(self, value: Value, number: Decimal, unit: str) -> None:
        own_unit, factor = self._scaling(value)
        if own_unit and unit and isinstance(converted := convert(number, unit, known_unit(own_unit) or ""), Decimal):
            number = converted
        self.put_raw(
            value,
            value.unscaled(number) / factor if value.scale * factor != 1 else number - value.offset,
            value.scale * factor != 1,
        )

    def put_written(self, value: Value, raw: Decimal, unit: str) -> None:
        """Takes a setpoint as its command has it."""
        if not (value.send_scale or value.send_unit):
            return self.put_raw(value, raw, is_whole=False)
        own_unit, factor = self._scaling(value)
        number = raw * (value.send_scale or value.scale * factor) + value.offset
        return self.put_number(value, number, value.send_unit or known_unit(own_unit or "") or unit)

    def put_scaling(self, value: Value, unit: str) -> None:
        """Makes what qualifies a value say something usual."""
        for scaler in value.scalers:
            if scaler is value.unit:
                fitting = [code for code, each in scaler.codes.items() if is_convertible(known_unit(each) or "", unit)]
                fitting.sort(key=lambda code: known_unit(scaler.codes[code]) != unit)
                is_spelt_out = unit and all(number_in(code) is None for code in scaler.codes)
                self.put_code(scaler, next(iter(fitting or (() if is_spelt_out else scaler.codes)), unit or "g"))
            elif scaler.codes:
                self.put_code(scaler, next(iter(scaler.codes)))
            else:
                usual = USUAL_FACTOR if scaler is value.times else USUAL_DECIMALS if scaler is value.decimals else "-1"
                self.put_raw(scaler, scaler.unscaled(Decimal(usual)), is_whole=False)
        if value.names_unit:
            self.put_unit(value, unit or "g")

    def put_truth(self, value: Value, on: bool) -> None:
        if not value.is_condition:
            return self.put_code(value, value.code_for(on))
        if self.is_on(value) == on and isinstance(self.get(value), Raw):
            return None
        edges = [
            value.unscaled(each + step)
            for each in (value.above, value.below)
            if each is not None
            for step in (1, -1, 0)
        ]
        for code in (
            *value.on_value,
            *value.off_value,
            *value.is_,
            *value.is_not,
            *map(str, edges),
            "0",
            "1",
            "2",
            "3",
        ):
            self.put_code(value, code)
            if self.is_on(value) == on:
                break
        return None

    def put_trouble(self, status: Value, words: str) -> bool:
        """Raises what has these words in its reason, and tells whether there is such. With no words, it clears all."""

        def meant(reasons: dict[Any, str]) -> list[Any]:
            return [key for key, reason in reasons.items() if words and words in reason.lower()]

        if status.is_two_state and not status.codes:
            if (is_meant := bool(meant({0: status.reason or ""}))) or not words:
                self.put_truth(status, is_meant)
            return is_meant
        codes, bits, digits, flags = meant(status.codes), meant(status.bits), meant(status.digits), meant(status.flags)
        if words and not (codes or bits or digits or flags):
            return False
        if codes or (not words and status.ok and not status.flags):
            self.put_code(status, (codes or status.ok)[0])
        elif status.flags:
            self.put_code(status, " ".join(flags))
        elif status.digits:
            self.put_digits(status, {place: str(int(place in digits)) for place in status.digits})
        else:
            now = raw.code if status.bits and isinstance(raw := self.get(status), Raw) else 0
            others = int(now) & ~sum(1 << bit for bit in status.bits) if not isinstance(now, str) else 0
            self.put_code(status, str(others | sum(1 << bit for bit in bits)))
        return True

    def put_digits(self, value: Value, digits: dict[int, str]) -> None:
        raise NotImplementedError

    def _scaling(self, value: Value) -> tuple[str | None, Decimal]:
        unit = value.unit if isinstance(value.unit, str) else None
        with suppress(Garbled):
            if value.scalers and isinstance(meant := meaning(value, [self.get(each) for each in value.scalers]), Raw):
                return meant.unit or unit, meant.factor or Decimal(1)
        return unit, Decimal(1)
