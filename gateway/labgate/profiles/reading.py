"""From a profile's file to its checked keys, with all problems reported together."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from labgate.profiles import capabilities as kinds
from labgate.profiles.capabilities import CapabilityKeys, check_commands
from labgate.profiles.dialect import Dialect
from labgate.profiles.fields import WHOLE, Label, choice, listed
from labgate.profiles.line_settings import LineSettings
from labgate.profiles.lines import REQUEST_KEYS, LineValue
from labgate.profiles.options import NO_ADDRESSES, AddressKeys, Expansion, OptionKeys, OptionName
from labgate.profiles.profile import Profile
from labgate.profiles.record_keys import RecordKeys
from labgate.profiles.registers import TABLES, ModbusSettings, Register
from labgate.profiles.templates import names_in
from labgate.profiles.values import Purpose, Refusals, Statuses, Steps, Value, serving, several
from labgate.sdk.template import ADDRESS, VALUE
from labgate.yamlfile.documents import ConfigError, Document, KeyPath, read_document, suggest
from labgate.yamlfile.keys import Seconds
from labgate.yamlfile.sections import Section, check_name, report_problems, tidy, validate

LINKS = {"line": "lines serial ascii text", "modbus": "modbusrtu modbustcp rtu"}
KINDS: dict[str, tuple[str, type[CapabilityKeys]]] = {
    "sensor": ("analog analogsensor", kinds.SensorKeys),
    "two-state": ("twostatesensor binary binarysensor", kinds.SensorKeys),
    "multi-state": ("multistatesensor", kinds.SensorKeys),
    "controller": ("control", kinds.ControllerKeys),
    "timer": ("", kinds.ControllerKeys),
    "switch": ("relay valve", kinds.SwitchKeys),
    "selector": ("", kinds.SelectorKeys),
    "cover": ("door lid", kinds.CoverKeys),
    "action": ("", kinds.ActionKeys),
    "records": ("record", RecordKeys),
    "scale": ("balance", kinds.ScaleKeys),
}
"""Each with its other spellings."""
_BESIDE_A_SCALE = ("WeightStable", "TareMode")


class NameplateKeys(Section):
    manufacturer: Label | None = None
    model: Label | None = None


class Heading(Section):
    """What is read before the options are filled in."""

    name: Label | None = None
    """Its name in messages; by default that of the file."""
    summary: Label | None = None
    """One line for `labgate drivers`."""
    basis: Label = ""
    """What it was written from, in a few words."""
    notes: str = ""
    """Free text for the driver's page."""
    sources: Annotated[tuple[Label, ...], BeforeValidator(listed)] = ()
    """A list of the sources that it was written from."""
    period: Seconds = 0.5
    """The seconds between polls, unless the mapping gives its own."""
    options: dict[OptionName, OptionKeys] = Field(default_factory=dict, max_length=32)
    link: Any = None
    address: Any = None
    nameplate: Any = None
    """The `manufacturer` and `model`, if the instrument does not report them."""
    requests: Any = None
    unasked: Any = None
    setup: Any = None
    """Commands that only choose how the instrument talks, sent before each `identify`."""
    identify: Any = None
    """One or more questions, asked after each connect and each timeout."""
    probe: Any = None
    """An `ask` and a `reply` with fixed text, by which `labgate probe` finds the instrument."""
    take_control: Any = None
    """Commands that lock the panel or change the setpoint's source, sent before the first write."""
    release_control: Any = None
    """Commands that undo `take_control` when the service stops."""
    watchdog: Any = None
    """The command and the times that it allows, as in `{send: "WD {:d}", seconds: [20, 1500]}`."""
    refused_if: Any = None
    alarms: Any = None
    capabilities: Annotated[dict[str, Any], Field(min_length=1, max_length=256)]
    """The functions and actions, by their BrowseNames."""


class Body(Section):
    nameplate: NameplateKeys = NameplateKeys()
    address: AddressKeys = NO_ADDRESSES
    requests: Annotated[tuple[Value, ...], several(Purpose.IDENTITY)] = ()
    unasked: Annotated[tuple[Value, ...], several(Purpose.IDENTITY)] = ()
    identify: Annotated[tuple[Value, ...], several(Purpose.IDENTITY)] = ()
    probe: Annotated[Value, serving(Purpose.IDENTITY)] | None = None
    take_control: Steps = ()
    release_control: Steps = ()
    watchdog: Annotated[Value, serving(Purpose.SETPOINT)] | None = None
    refused_if: Refusals = ()
    alarms: Statuses = ()


class _Setup(Section):
    setup: Steps = ()


class _Watchdog(Section):
    seconds: tuple[Annotated[int, Field(ge=1), WHOLE], Annotated[int, Field(ge=1, le=10**6), WHOLE]]


class ProfileFile:
    """Raises ConfigError."""

    def __init__(self, path: Path) -> None:
        self._document = document = read_document(path)
        if not isinstance(document.data, dict):
            raise ConfigError(f"{path}:1: expected a profile, with keys such as 'link' and 'capabilities'")
        self._data = tidy(document.data, Heading)
        heading = validate(Heading, self._data, document)
        if heading is None and "options" in self._data:
            document.raise_problems()
        self.heading = heading or Heading(capabilities={"": None})
        self.options = self.heading.options
        self._profiles: dict[tuple[Any, ...], Profile] = {}
        self.usual = self.profile_for(None)
        """With the default of each option."""

    def profile_for(self, options: Any) -> Profile:
        chosen = (
            {name: getattr(options, name, keys.stand_in) for name, keys in self.options.items()} if self.options else {}
        )
        if (key := tuple(chosen.values())) not in self._profiles:
            document = replace(self._document, _problems=[]) if self._profiles else self._document
            self._profiles[key] = _Reader(self.heading, document).profile(self._expanded(chosen, document))
        return self._profiles[key]

    def check(self, options: Any) -> None:
        try:
            self.profile_for(options)
        except ConfigError as error:
            raise ValueError(f"the profile cannot be used with these options:\n{error}") from None

    def mentions(self, key: str) -> bool:
        return any(key in each for each in _dicts_in(self._data))

    def _expanded(self, chosen: dict[str, Any], document: Document) -> dict[str, Any]:
        link = tidy(self._data.get("link"), LineSettings)
        is_binary = isinstance(link, dict) and str(link.get("binary")).lower() == "true"
        body = {key: each for key, each in self._data.items() if key not in ("options", "notes", "sources")}
        expanded: dict[str, Any] = Expansion(self.options, chosen, document, is_binary).expand(body)
        return expanded


class _Reader:
    def __init__(self, heading: Heading, document: Document) -> None:
        self._heading, self._document = heading, document

    def profile(self, data: dict[str, Any]) -> Profile:
        heading, document = self._heading, self._document
        entries = data["capabilities"] if isinstance(data.get("capabilities"), dict) else {}
        link, dialect = self._link(data.get("link", {}), entries)
        data = data | _as_requests(data)
        self._dialect = dialect = replace(dialect, sources=_sources(data))
        seconds = self._watchdog_seconds(data)
        body = self._validate(Body, {key: data[key] for key in Body.model_fields if key in data})
        setup = self._validate(_Setup, {"setup": data.get("setup")}, dialect=replace(dialect, expect=None))
        capabilities = {name: each for name, entry in entries.items() if (each := self._capability(name, entry))}
        self._check_together(capabilities)
        document.raise_problems()
        assert link and body and setup
        profile = Profile(
            name=heading.name or document.path.stem,
            summary=heading.summary or f"A {'line' if isinstance(link, LineSettings) else 'Modbus'} profile",
            basis=heading.basis,
            period=heading.period,
            link=link,
            addresses=body.address,
            nameplate=body.nameplate.model_dump(exclude_none=True),
            identify=body.identify,
            probe=body.probe,
            setup=setup.setup,
            take_control=body.take_control,
            release_control=body.release_control,
            watchdog=body.watchdog,
            watchdog_seconds=seconds,
            refused_if=body.refused_if,
            alarms=(*body.alarms, *(status for each in capabilities.values() for status in each.alarms)),
            unasked=body.unasked,
            capabilities=capabilities,
        )
        self._check_whole(profile)
        document.raise_problems()
        return profile

    def _link(self, given: Any, entries: Any) -> tuple[LineSettings | ModbusSettings | None, Dialect]:
        given, where = tidy({"kind": given} if isinstance(given, str) else given, LineSettings), ("link",)
        kind = self._kind(LINKS, given, where) if isinstance(given, dict) and "kind" in given else None
        if kind == "modbus" if kind else _names_registers(entries):
            modbus = validate(ModbusSettings, given, self._document, where)
            usual = modbus or ModbusSettings()
            return modbus, Dialect(Register, word_order=usual.word_order, byte_order=usual.byte_order)
        line = validate(LineSettings, given, self._document, where)
        if line is None:
            if isinstance(given, dict) and given.get("binary"):  # The rest cannot be read without it.
                self._document.raise_problems()
            return None, Dialect(LineValue)
        frame_fields = tuple(names_in(line.reply_frame or line.frame))
        return line, replace(line.dialect, values=LineValue, expect=line.expect, frame_fields=frame_fields)

    def _watchdog_seconds(self, data: dict[str, Any]) -> range:
        if not isinstance(given := tidy(data.get("watchdog"), _Watchdog), dict):
            return range(0)
        keys = validate(_Watchdog, {"seconds": given.pop("seconds", None)}, self._document, ("watchdog",))
        data["watchdog"] = given
        return range(min(keys.seconds), max(keys.seconds) + 1) if keys else range(0)

    def _capability(self, name: str, entry: Any) -> CapabilityKeys | None:
        where = ("capabilities", name)
        check_name(name, self._document, where)
        entry = tidy(entry, CapabilityKeys)
        if not isinstance(entry, dict) or "kind" not in entry:
            self._document.report(where, f"needs a 'kind'; valid: {', '.join(KINDS)}")
        elif kind := self._kind({kind: spellings for kind, (spellings, _) in KINDS.items()}, entry, where):
            keys: CapabilityKeys | None = self._validate(KINDS[kind][1], entry | {"kind": kind}, where)
            return keys
        return None

    def _validate(self, model: type[BaseModel], data: Any, where: KeyPath = (), dialect: Dialect | None = None) -> Any:
        dialect = dialect or self._dialect
        try:
            return model.model_validate(tidy(data, model), context=dialect)
        except ValidationError as error:
            report_problems(error, model, self._document, where, {Value: dialect.values})
            return None

    def _kind(self, spellings: dict[str, str], entry: dict[str, Any], where: KeyPath) -> str | None:
        try:
            return choice(spellings, entry["kind"])
        except ValueError as error:
            self._document.report((*where, "kind"), str(error))
            return None

    def _check_together(self, capabilities: dict[str, CapabilityKeys]) -> None:
        scales = [name for name, each in capabilities.items() if isinstance(each, kinds.ScaleKeys)]
        controllers = {name.lower() for name, each in capabilities.items() if isinstance(each, kinds.ControllerKeys)}
        numbers = [
            name
            for name, each in capabilities.items()
            if name.lower() in controllers or getattr(each, "named_states", 1) == {}
        ]
        for name, keys in capabilities.items():
            where = "capabilities", name
            if name in scales[1:]:
                self._document.report(where, f"an instrument has one scale at most, and '{scales[0]}' is one")
            elif scales and name in _BESIDE_A_SCALE:
                self._document.report(where, "is the name of a function that comes with every scale")
            for key in ("compensation", "raw"):
                if (other := getattr(keys, key, "")) and other not in numbers:
                    self._document.report(
                        (*where, key), f"{other!r} is no sensor or controller; {suggest(other, numbers)}"
                    )

    def _check_whole(self, profile: Profile) -> None:
        records = [name for name, each in profile.capabilities.items() if isinstance(each, RecordKeys)]
        for name in records[1:]:
            self._document.report(("capabilities", name), f"'{records[0]}' has the records; give it several 'kinds'")
        if records and profile.unasked:
            self._document.report(("unasked",), f"list such lines under 'ignore' in '{records[0]}'")
        if not (profile.polled or profile.identify or (profile.only_listens and not profile.setup)):
            self._document.report(
                ("capabilities",), "nothing is asked, so a lost instrument would go unseen; add an 'identify'"
            )
        for key in ("setup", "take_control", "release_control"):
            try:
                check_commands(getattr(profile, key), key)
            except ValueError as error:
                self._document.report((key,), str(error))
        if profile.watchdog and any({*each.placeholders} - {VALUE} for each in profile.watchdog.commands):
            self._document.report(("watchdog",), "its command can have no field but {}, for the seconds")
        if profile.probe and not (isinstance(profile.probe, LineValue) and profile.probe.reply.has_fixed_text):
            self._document.report(("probe",), "needs a line protocol, and a 'reply' with some fixed text to know it by")
        if profile.release_control and not profile.take_control:
            self._document.report(("release_control",), "needs 'take_control'")
        if isinstance(profile.link, LineSettings) and None in (profile.addresses.all or [None]):
            templates = (each for value in profile.values() for key in ("ask", "send") if (each := getattr(value, key)))
            frames = names_in([profile.link.frame, profile.link.command_frame])
            if ADDRESS in (*frames, *(name for each in templates for name in each.names)):
                advice = (
                    "with 'default: none', put it in a 'prefix'" if profile.addresses.all else "say which there are"
                )
                self._document.report(("address",), f"a command has the field {{address}}: {advice}, under 'address'")


def _as_requests(data: dict[str, Any]) -> dict[str, Any]:
    """The short forms: a question with its reply, and a line that comes unasked."""
    found = {}
    if isinstance(given := data.get("requests"), dict) and "ask" not in given:
        is_whole = [isinstance(each, dict) and "reply" in each for each in given.values()]
        found["requests"] = [
            {"ask": ask} | (each if whole else {"reply": each})
            for (ask, each), whole in zip(given.items(), is_whole, strict=True)
        ]
    if "unasked" in data:
        lines = (each if isinstance(each, dict) and each else {"reply": each} for each in listed(data["unasked"]))
        found["unasked"] = [each | {"unasked": "true"} for each in lines]
    return found


def _sources(data: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    sources: dict[str, list[dict[str, Any]]] = {}
    for entry in _dicts_in([each for key, each in data.items() if key not in ("link", "probe")]):
        if "reply" in entry and isinstance(entry.get("ask", entry.get("unasked")), str):
            for name in names_in(entry["reply"]):
                sources.setdefault(name, []).append({key: entry[key] for key in REQUEST_KEYS if key in entry})
    return sources


def _dicts_in(data: Any) -> Iterator[dict[str, Any]]:
    if isinstance(data, dict):
        yield {key.lower(): each for key, each in data.items()}
    if isinstance(data, dict | list):
        for each in data.values() if isinstance(data, dict) else data:
            yield from _dicts_in(each)


def _names_registers(data: Any) -> bool:
    """Tells the link's kind where that is missing or misspelt, so that not every value is reported for it."""
    return any(isinstance(each.get(table), str) for each in _dicts_in(data) for table in TABLES)
