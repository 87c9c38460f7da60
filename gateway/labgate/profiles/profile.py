"""From a profile's file to its checked keys, with all problems reported together."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Generic

from pydantic import Field

from labgate.profiles.capabilities import CapabilityKeys, ControllerKeys, ScaleKeys, SensorKeys, SwitchKeys
from labgate.profiles.fields import Label, choice
from labgate.profiles.lines import LineSettings, LineValue
from labgate.profiles.registers import TABLES, ModbusSettings, Register
from labgate.profiles.values import Purpose, V, Value
from labgate.yamlfile.documents import ConfigError, Document, KeyPath, read_document
from labgate.yamlfile.keys import Seconds
from labgate.yamlfile.sections import Section, check_name, tidy, validate

_LINKS = {"line": "lines serial ascii text", "modbus": "modbusrtu modbustcp rtu"}
_KINDS = {
    "sensor": "analog analogsensor",
    "two-state": "twostatesensor binary binarysensor",
    "multi-state": "multistatesensor",
    "controller": "control",
    "switch": "relay valve",
    "scale": "balance",
}
_KEYS: dict[str, Any] = {"controller": ControllerKeys, "switch": SwitchKeys, "scale": ScaleKeys}
_BESIDE_A_SCALE = ("WeightStable", "TareMode")


class _Heading(Section):
    name: Label | None = None
    summary: Label | None = None
    period: Seconds = 0.5
    link: Any = None
    identify: Any = None
    capabilities: Annotated[dict[str, Any], Field(min_length=1, max_length=256)]


@dataclass(frozen=True)
class Profile(Generic[V]):
    name: str
    summary: str
    period: float
    link: LineSettings | ModbusSettings
    identify: list[V]
    capabilities: dict[str, CapabilityKeys[V]]

    @property
    def polled(self) -> list[V]:
        return [value for each in self.capabilities.values() for value in each.polled]


def read_profile(path: Path) -> Profile[Any]:
    """Raises ConfigError."""
    document = read_document(path)
    if not isinstance(document.data, dict):
        raise ConfigError(f"{path}:1: expected a profile, with keys such as 'link' and 'capabilities'")
    data = tidy(document.data, _Heading)
    heading = validate(_Heading, data, document)
    entries = data["capabilities"] if isinstance(data.get("capabilities"), dict) else {}

    given = data.get("link", {})
    given = tidy({"kind": given} if isinstance(given, str) else given, LineSettings)
    kind = _kind(_LINKS, given, document, ("link",)) if isinstance(given, dict) and "kind" in given else None
    is_modbus = kind == "modbus" if kind else _names_registers(entries)
    link = (
        validate(ModbusSettings, given, document, ("link",))
        if is_modbus
        else validate(LineSettings, given, document, ("link",))
    )
    reader = _Reader(document, Register if is_modbus else LineValue, getattr(link, "word_order", None))

    identify = reader.questions(data.get("identify", []))
    capabilities = {name: each for name, entry in entries.items() if (each := reader.capability(name, entry))}
    _check_scales(capabilities, document)
    document.raise_problems()
    assert heading and link
    summary = heading.summary or f"A {'Modbus' if is_modbus else 'line'} profile"
    profile = Profile(heading.name or path.stem, summary, heading.period, link, identify, capabilities)
    if not (profile.polled or identify):
        document.report(("capabilities",), "nothing is asked, so a lost instrument would go unseen; add an 'identify'")
        document.raise_problems()
    return profile


@dataclass
class _Reader:
    document: Document
    values: type[Value]
    word_order: str | None

    def questions(self, given: Any) -> list[Value]:
        questions = []
        for index, entry in enumerate(given if isinstance(given, list) else [given]):
            where = ("identify", index) if isinstance(given, list) else ("identify",)
            if question := validate(self.values, entry, self.document, where, self.word_order):
                questions.append(question)
                try:
                    question.check(Purpose.IDENTITY)
                except ValueError as error:
                    self.document.report(where, str(error))
        return questions

    def capability(self, name: str, entry: Any) -> CapabilityKeys[Any] | None:
        where = ("capabilities", name)
        check_name(name, self.document, where)
        entry = tidy(entry, CapabilityKeys)
        if not isinstance(entry, dict) or "kind" not in entry:
            self.document.report(where, f"needs a 'kind'; valid: {', '.join(_KINDS)}")
        elif kind := _kind(_KINDS, entry, self.document, where):
            keys: type[CapabilityKeys[Any]] = _KEYS.get(kind, SensorKeys)[self.values]
            return validate(keys, entry | {"kind": kind}, self.document, where, self.word_order)
        return None


def _kind(spellings: dict[str, str], entry: dict[str, Any], document: Document, where: KeyPath) -> str | None:
    try:
        return choice(spellings, entry["kind"])
    except ValueError as error:
        document.report((*where, "kind"), str(error))
        return None


def _names_registers(data: Any) -> bool:
    """Tells the link's kind where that is missing or misspelt, so that not every value is reported for it."""
    return isinstance(data, dict) and any(
        _names_registers(each) or (key.lower() in TABLES and isinstance(each, str)) for key, each in data.items()
    )


def _check_scales(capabilities: dict[str, CapabilityKeys[Any]], document: Document) -> None:
    scales = [name for name, each in capabilities.items() if isinstance(each, ScaleKeys)]
    for name in capabilities if scales else ():
        if name in scales[1:]:
            document.report(("capabilities", name), f"an instrument has one scale at most, and '{scales[0]}' is one")
        elif name in _BESIDE_A_SCALE:
            document.report(("capabilities", name), "is the name of a function that comes with every scale")
