"""The page of one built-in profile, made from the profile."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import product
from math import prod
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from labgate.config import ConfigError
from labgate.profiles.capabilities import ActionKeys, CapabilityKeys, ControllerKeys, CoverKeys
from labgate.profiles.line_settings import ChecksumKeys, LineSettings
from labgate.profiles.lines import LineValue
from labgate.profiles.options import OptionKeys
from labgate.profiles.profile import Profile
from labgate.profiles.reading import ProfileFile
from labgate.profiles.registers import Register
from labgate.profiles.values import Value
from labgate.sdk import Driver
from labgate.sdk.template import CONTROLS, VALUE
from labgate.sdk.units import UNITS
from labgate.yamlfile.documents import read_document
from tools.markdown import Row, joined, plain, table

MARK = "<!-- Made by `make pages`. Change the driver, and not this page. -->"

_CONTROL_NAMES = {each: name for name, each in reversed(CONTROLS.items())}


class Page:
    def __init__(self, driver: Driver, path: Path) -> None:
        self._driver, self._path, self._file = driver, path, ProfileFile(path)
        deciding = {*_named_by_when(read_document(path).data)}
        self._varied = {name: _choices(keys) for name, keys in self._file.options.items() if name in deciding}
        self._variants: dict[tuple[Any, ...], Profile] = {}
        for chosen in product(*self._varied.values()):
            with suppress(ConfigError):  # Not all choices go together.
                options = SimpleNamespace(**dict(zip(self._varied, chosen, strict=True)))
                self._variants[chosen] = self._file.profile_for(options)

    def text(self) -> str:
        driver, heading = self._driver, self._file.heading
        link = f"../../drivers/labgate_drivers/{self._path.parent.name}/{self._path.name}"
        return joined(
            MARK,
            f"# {driver.name}",
            _sentence(driver.summary),
            f"**It has not been tried on hardware.** It rests on: {plain(driver.basis or 'not stated').rstrip('.')}.",
            "\n".join(f"- {plain(each)}" for each in heading.sources),
            self._example(),
            f"This page is made from [its profile]({link}).\n"
            "[Profiles](../profiles.md#templates) explains the `{fields}` in its commands and replies.",
            _section("Notes", heading.notes.strip()),
            _section("Link", self._table(("Setting", "Value"), self._link)),
            _section("Options", self._options()),
            _section("Functions", self._table(("Function", "Kind", "Unit", "Limits or states", "Meaning"), _functions)),
            _section(
                "Actions",
                self._table(("Action", "Meaning", "Timeout", "Can be stopped"), _actions),
                self._table(("Action", "Argument", "Unit", "Values", "Default", "Meaning"), _arguments),
            ),
            _section("Connecting and taking control", self._table(("When", "It sends"), _connecting)),
            _section("Questions", self._table(("For", "It asks", "Reply"), _questions)),
            _section("Commands", self._table(("For", "It sends"), _commands)),
            _section("Faults and alarms", self._table(("Effect", "Read from", "When", "Reason"), _troubles)),
        )

    def _example(self) -> str:
        lines = [f"driver: {self._driver.name}", "link: /dev/ttyUSB0"]
        if self._driver.addresses and (address := self._driver.addresses[0]) is not None:
            lines.append(f"address: {_scalar(address)}")
        if needed := {name: keys.stand_in for name, keys in self._file.options.items() if keys.default is None}:
            given = ", ".join(f"{name}: {_scalar(each)}" for name, each in needed.items())
            lines.append(f"options: {{{given}}}    # examples: give your own")
        return "\n".join(["```yaml", "instruments:", f"  my-{self._driver.name}:", *(f"    {x}" for x in lines), "```"])

    def _link(self, profile: Profile) -> Iterator[Row]:
        link, addresses = profile.link, self._driver.addresses
        yield "Factory settings", str(self._driver.line)
        yield "Timing", f"A poll every {profile.period:g} s, and {link.timeout_ms / 1000:g} s for a reply"
        if addresses:
            yield "`address`", _addresses(addresses, profile)
        if prefix := profile.addresses.prefix:
            yield "Before a command, with an address", _code(prefix)
        if profile.watchdog:
            yield "`watchdog`", f"{profile.watchdog_seconds[0]} to {profile.watchdog_seconds[-1]} s"
        if not isinstance(link, LineSettings):
            yield "Protocol", "Modbus RTU, or Modbus TCP with a `modbus://` link. Registers count from 0"
            return
        if link.binary:
            yield "Protocol", "Binary. This page shows the bytes in hex"
        for what, end, frame, checksum in (
            ("command", link.command_end, link.command_frame or link.frame, link.checksum),
            ("reply", link.reply_end, link.reply_frame or link.frame, link.reply_checksum or link.checksum),
        ):
            yield f"End of a {what}", " ".join(_CONTROL_NAMES.get(each, _code(each)) for each in end) or "No terminator"
            if frame:
                has_sum = checksum and "{checksum" in frame.lower()
                yield f"Frame of a {what}", _code(frame) + (_checksum(checksum) if checksum and has_sum else "")
        for title, marks in (("Prompt", link.prompt), ("Last line", link.last_line)):
            if marks:
                yield title, ", ".join(map(_code, marks))
        if link.ack:
            yield (
                "Handshake",
                f"It answers {_code(link.ack)}" + f", and gets {_code(link.enquiry)}" * bool(link.enquiry),
            )

    def _options(self) -> str:
        rows = [
            (
                _code(name),
                "<br>".join(_choice(*each) for each in keys.choices.items()) or _span(keys.limits) or _TYPES[keys.kind],
                "Must be given" if keys.default is None else _code(keys.default),
                plain(keys.description),
            )
            for name, keys in self._file.options.items()
        ]
        listed = table(("Option", "Values", "Default", "Meaning"), rows)
        return listed and f"{listed}\n\nUnless a row names options, this page shows the defaults and the example above."

    def _table(self, heads: Row, rows_of: Callable[[Profile], Iterable[Row]]) -> str:
        """With the rows of all variants, and for each row the options that it needs."""
        having: dict[Row, set[tuple[Any, ...]]] = {row: set() for row in rows_of(self._file.usual)}
        for chosen, profile in self._variants.items():
            for row in rows_of(profile):
                having.setdefault(row, set()).add(chosen)
        return table((*heads, "Only with"), [(*row, self._condition(each)) for row, each in having.items()])

    def _condition(self, variants: set[tuple[Any, ...]]) -> str:
        if len(variants) == len(self._variants):
            return ""
        seen = {
            name: [each for each in choices if any(chosen[at] == each for chosen in variants)]
            for at, (name, choices) in enumerate(self._varied.items())
        }
        if prod(map(len, seen.values())) == len(variants):
            ways = [{name: each for name, each in seen.items() if each != self._varied[name]}]
        else:
            ordered = (chosen for chosen in self._variants if chosen in variants)
            ways = [{name: [each] for name, each in zip(seen, chosen, strict=True)} for chosen in ordered]
        return "<br>".join(
            " and ".join(_code(f"{name}: {', '.join(map(_scalar, each))}") for name, each in way.items())
            for way in ways
        )


_TYPES = {"flag": "`true`, `false`", "number": "A number", "integer": "A whole number", "text": "Text"}


def _named_by_when(data: Any) -> Iterator[str]:
    if isinstance(data, dict):
        yield from map(str.lower, data.get("when") or ())
    for each in data.values() if isinstance(data, dict) else data if isinstance(data, list) else ():
        yield from _named_by_when(each)


def _choices(keys: OptionKeys) -> list[Any]:
    if keys.kind == "integer" and keys.limits and keys.limits[1] - keys.limits[0] < 8:
        return list(range(int(keys.limits[0]), int(keys.limits[1]) + 1))
    return list(keys.choices) or ([False, True] if keys.kind == "flag" else [keys.stand_in])


def _choice(name: str, sets: Mapping[str, Any]) -> str:
    shown = ", ".join(f"{key} {_code(each)}" for key, each in sets.items() if each and isinstance(each, str))
    return _code(name) + f" ({shown})" * bool(shown)


def _addresses(addresses: Sequence[int | str | None], profile: Profile) -> str:
    keys = profile.addresses
    ends = keys.range or (() if keys.choices else (str(addresses[0]), str(addresses[-1])))
    listed = ", ".join(filter(None, [*map(_code, keys.choices), " to ".join(map(_code, ends))]))
    return f"{listed}. The default is {'none' if addresses[0] is None else _code(addresses[0])}"


def _checksum(keys: ChecksumKeys) -> str:
    parts = keys.model_dump(exclude_defaults=True, exclude={"method"})
    details = ", ".join([keys.method, *(f"{key}: {_scalar(each)}" for key, each in parts.items())])
    return f", with the [checksum](../profiles.md#checksums) {_code(details)}"


def _functions(profile: Profile) -> Iterator[Row]:
    for name, keys in profile.capabilities.items():
        if not isinstance(keys, ActionKeys):
            states = getattr(keys, "named_states", None) or getattr(keys, "states", None) or ()
            names = dict.fromkeys(states.values() if isinstance(states, dict) else states)
            limits = _span(getattr(keys, "limits", None)) or plain(", ".join(names))
            meaning = " ".join(map(_sentence, filter(None, [keys.description, *_traits(keys)])))
            yield _code(name), keys.kind, _unit(getattr(keys, "unit", "")), limits, meaning


def _traits(keys: CapabilityKeys) -> Iterator[str]:
    if isinstance(keys, ControllerKeys):
        if keys.off_setpoint is not None:
            yield f"Stop sets it to {_number(keys.off_setpoint)}"
        elif not (keys.switch and keys.switch.is_writable):
            yield "It cannot be switched off"
        if keys.setpoint_starts:
            yield "A setpoint starts it, so while it is stopped one is sent only with Start"
        if keys.total:
            yield "It has a total" + f" in {_unit(keys.total_unit)}" * bool(keys.total_unit)
    if isinstance(keys, CoverKeys) and keys.moves:
        yield f"Its moves are {', '.join(keys.moves)}"


def _actions(profile: Profile) -> Iterator[Row]:
    for name, keys in profile.capabilities.items():
        if isinstance(keys, ActionKeys):
            yield (
                _code("Measure" if keys.kind == "records" else name),
                plain(keys.description),
                f"{keys.timeout:g} s",
                "Yes" if keys.stop else "No",
            )


def _arguments(profile: Profile) -> Iterator[Row]:
    for action, keys in profile.capabilities.items():
        for name, each in keys.arguments.items() if isinstance(keys, ActionKeys) else ():
            values = ", ".join(map(_code, each.choices)) or _span(each.limits)
            default = "Must be given" if each.default is None else _code(each.default)
            yield _code(action), _code(name), _unit(each.unit), values, default, plain(each.description)


def _connecting(profile: Profile) -> Iterator[Row]:
    rows = {
        "Set-up, at each connect": _steps(profile.setup),
        "To identify it": ", ".join(map(_question, profile.identify)),
        "Before the first write": _steps(profile.take_control),
        "When the service stops, if it has written": _steps(profile.release_control),
        "If the mapping asks for a watchdog": _steps([profile.watchdog] if profile.watchdog else []),
        "In `labgate probe`": _question(profile.probe) if profile.probe else "",
    }
    return (row for row in rows.items() if row[1])


def _questions(profile: Profile) -> Iterator[Row]:
    owners: dict[str, Iterable[Value]] = {
        "Identity": profile.identify,
        **{_code(name): keys.values() for name, keys in profile.capabilities.items()},
        "Alarms": profile.alarms,
        "Refusals": profile.refused_if,
    }
    users: dict[Row, dict[str, None]] = {}
    for owner, values in owners.items():
        for value in values:
            if isinstance(value, LineValue) and value.is_readable:
                ways = (" / ".join(map(_code, way)) for way in value.reply.ways)
                users.setdefault((_question(value), " or ".join(ways)), {})[owner] = None
            elif isinstance(value, Register) and value.is_readable and value.write is None:
                users.setdefault((_question(value), value.type or ""), {})[owner] = None
    return ((", ".join(names), *exchange) for exchange, names in users.items())


def _commands(profile: Profile) -> Iterator[Row]:
    for name, keys in profile.capabilities.items():
        for key, given in keys:
            title = _code(name) + ("" if key in ("steps", "value") else f", {key.replace('_', ' ')}")
            if key == "moves":
                yield from ((f"{_code(name)}, to {plain(state)}", _steps(steps)) for state, steps in given.items())
            elif key in ("setpoint", "switch") or (key == "value" and keys.kind in ("switch", "selector")):
                if given and given.send_off:
                    yield f"{_code(name)}, on", _steps(given.send_on) + _guards(given.only_if) * bool(given.send_on)
                    yield f"{_code(name)}, off", _steps(given.send_off)
                elif given and given.is_writable:
                    is_two_state = key == "switch" or keys.kind == "switch"
                    yield title, _steps([given]) + (_on_and_off(given) if is_two_state else "")
            elif isinstance(given, tuple) and given and all(map(_is_step, given)):
                yield title, _steps(given) + (_guards(getattr(keys, "only_if", ())) if key == "steps" else "")


def _on_and_off(switch: Value) -> str:
    return f", with {_code(switch.code_for(True))} for on and {_code(switch.code_for(False))} for off"


def _is_step(value: Any) -> bool:
    if isinstance(value, Register) and value.table:
        return value.write is not None
    return isinstance(value, Value) and bool(value.is_writable or value.until)


def _steps(steps: Iterable[Value]) -> str:
    return ", then ".join(_step(each) + _guards(each.only_if) for each in steps)


def _step(step: Value) -> str:
    if step.until:
        return f"waits until {_source(step.until)} {_test(step.until)}"
    if step.steps:
        return _steps(step.steps)
    if isinstance(step, Register):
        return f"{_code(step.write) if step.write else 'the value'} to {_source(step)}"
    return _code(step.send) if isinstance(step, LineValue) else ""


def _guards(conditions: Iterable[Value]) -> str:
    return "".join(f" (only if {_source(each)} {_test(each)})" for each in conditions)


def _troubles(profile: Profile) -> Iterator[Row]:
    for name, keys in profile.capabilities.items():
        for value in keys.values():
            yield from _reasons(f"{_code(name)} is Bad", value.faults)
            yield from _reasons("A command is refused", value.refused_if)
            for code, reason in value.no_reading.items():
                yield f"{_code(name)} is Bad", _source(value), f"is {_code(code)}", plain(reason or "")
        yield from _reasons(f"{_code(name)} fails", keys.faults if isinstance(keys, ActionKeys) else ())
    yield from _reasons("Alarm", profile.alarms)
    yield from _reasons("A command is refused", profile.refused_if)
    for reply, reason in profile.link.refusals.items() if isinstance(profile.link, LineSettings) else ():
        yield "A command is refused", "The reply", f"is {_code(reply)}", plain(reason or "")


def _reasons(effect: str, statuses: Iterable[Value]) -> Iterator[Row]:
    """One row for each status, with a line for each trouble."""
    for each in statuses:
        lines = [
            *(f"{_code(code)}: {plain(reason)}" for code, reason in each.codes.items()),
            *(f"bit {bit}: {plain(reason)}" for bit, reason in each.bits.items()),
            *(f"digit {digit}: {plain(reason)}" for digit, reason in each.digits.items()),
            *(f"{_code(flag)}: {plain(reason)}" for flag, reason in each.flags.items()),
        ]
        if each.is_two_state and not each.codes:
            when = _test(each)
        elif each.ok or not (each.bits or each.digits or each.flags):
            when = f"is not {' or '.join(map(_code, each.ok or '0'))}"
        else:
            when = "has one of these"
        yield effect, _source(each), when, "<br>".join([*lines, *filter(None, [plain(each.reason or "")])])


def _question(value: Value) -> str:
    if isinstance(value, Register):
        return f"{value.table} {value.addresses[0]}" + f" to {value.addresses[-1]}" * (value.size > 1)
    assert isinstance(value, LineValue)
    if value.ask:
        return _code(value.ask) if str(value.ask) else "An empty command"
    return "Nothing: it comes unasked"


def _source(value: Value) -> str:
    parts = [f"bit {_places(value.bit)}"] if value.bit else []
    if isinstance(value, LineValue):
        parts += [f"digit {_places(value.digit)}"] if value.digit else []
        parts += [_code(f"{{{value.field}}}")] if value.field != VALUE else []
        parts += [_question(value) if value.ask else "an unasked line" if value.unasked else "the reply"]
    elif isinstance(value, Register):
        parts += [f"the {value.byte} byte"] * bool(value.byte) + [_question(value)]
    return " of ".join(parts)


def _test(value: Value) -> str:
    if value.above is not None or value.below is not None:
        ends = ("above", value.above), ("below", value.below)
        test = " and ".join(f"{word} {_number(each)}" for word, each in ends if each is not None)
        return f"is {'not ' * value.invert}{test}"
    if flag := getattr(value, "flag", None):
        return f"{'lacks' if value.invert else 'holds'} {_code(flag)}"
    if codes := value.is_ or value.is_not:
        return f"is {'not ' * (bool(value.is_) == value.invert)}{' or '.join(map(_code, codes))}"
    return f"is {_code(value.code_for(True))}"


def _places(places: range) -> str:
    return str(places[0]) + f" to {places[-1]}" * (len(places) > 1)


def _span(limits: tuple[Decimal, Decimal] | None) -> str:
    return " to ".join(map(_number, limits or ()))


def _number(number: Decimal) -> str:
    return f"{number.normalize():f}"


def _unit(unit: str) -> str:
    return unit and UNITS[unit][1]


def _scalar(value: Any) -> str:
    """As YAML."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return text if re.fullmatch(r"-?\w[\w ./-]*", text) else f'"{text}"'


def _code(given: object) -> str:
    text = "".join(each if each.isprintable() else f"{{0x{ord(each):02X}}}" for each in str(given))
    return f"`` {text} ``" if "`" in text else f"`{text}`"


def _sentence(text: str) -> str:
    return plain(text).removesuffix(".") + "."


def _section(title: str, *parts: str) -> str:
    return joined(f"## {title}", *parts).rstrip() if any(parts) else ""
