"""The keys of one instrument's entry in the mapping, checked against its driver."""

import re
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from labgate.config.alarms import AlarmConfig, checked_alarms
from labgate.config.drivers import BrokenDriver, find_driver, reference_to
from labgate.config.scalars import (
    Amount,
    Date,
    MassAmount,
    MassUnit,
    Name,
    SetpointLimits,
    one_line,
    read_link,
)
from labgate.links import Link, Port, transport_for
from labgate.sdk import Acquire, Controller, Driver, Line, Scale, Setup
from labgate.sdk.driver import Capabilities
from labgate.yamlfile.documents import suggest
from labgate.yamlfile.keys import LineConfig, Seconds
from labgate.yamlfile.sections import Section, spelled

MAX_TAG_CHARACTERS = 1000


def _driver(value: Any, info: ValidationInfo) -> Driver:
    return value if isinstance(value, Driver) else find_driver(one_line(value), Path(info.context or ""))


def _link(value: Any, info: ValidationInfo) -> Link:
    link, driver = read_link(value, Path(info.context or "")), info.data.get("driver")
    if link.kind.is_modbus_tcp and driver and driver.link.bus != "modbus":
        raise ValueError(f"{driver.name} does not speak Modbus; use tcp://host:port for raw bytes")
    return link


def _require_scale(info: ValidationInfo, key: str = "") -> None:
    """A driver's capabilities may depend on its options, which only the keys after those can see."""
    driver: Driver | None = info.data.get("driver")
    options = info.data.get("options")
    if driver is None or (options is None and callable(driver.capabilities)):
        return
    kinds = driver.capabilities_for(options)
    if not isinstance(driver, BrokenDriver) and not any(issubclass(kind, Scale) for kind in kinds.values()):
        raise ValueError(f"{key}is for balances, and {driver.name} does not weigh")


class NameplateConfig(Section):
    manufacturer: str = ""
    model: str = ""
    serial_number: str = ""
    software: str = ""


class ProductConfig(Section):
    """Masses are in the instrument's `unit`."""

    name: Annotated[str, Field(max_length=1000)] = ""
    preset_tare: MassAmount | None = None
    nominal_weight: MassAmount | None = None
    minus_tolerance: MassAmount | None = None
    plus_tolerance: MassAmount | None = None

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.nominal_weight is None and (self.minus_tolerance, self.plus_tolerance) != (None, None):
            raise ValueError("a tolerance needs a nominal_weight")
        return self


class TaskConfig(Section):
    description: str = ""
    every_days: Annotated[float, Field(gt=0, le=36_500)] | None = None
    every_operating_hours: Annotated[float, Field(gt=0, le=1_000_000)] | None = None
    last_done: Date | None = None
    check_weight: Amount | None = None
    tolerance: MassAmount | None = None
    blocks: bool = False

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if not (self.every_days or self.every_operating_hours):
            raise ValueError("needs every_days or every_operating_hours")
        if (self.check_weight is None) != (self.tolerance is None):
            raise ValueError("check_weight and tolerance go together")
        return self


class InstrumentConfig(Section):
    """One instrument. A key that is left out takes its driver's default here, so users of this class see no gaps."""

    driver: Annotated[
        Driver,
        GetPydanticSchema(lambda _, handler: handler(Any)),
        BeforeValidator(_driver),
        PlainSerializer(reference_to),
    ]
    link: Annotated[Link, PlainValidator(_link), PlainSerializer(str)]
    line: LineConfig = Field(LineConfig(), validate_default=True)
    address: int | str | None = Field(None, validate_default=True)
    nameplate: NameplateConfig = NameplateConfig()
    asset_id: Annotated[str, Field(max_length=MAX_TAG_CHARACTERS)] = ""
    location: Annotated[str, Field(max_length=MAX_TAG_CHARACTERS)] = ""
    options: Any = None
    unit: MassUnit = "g"
    capacity: Amount | None = None
    readability: Amount | None = None
    acquire: Annotated[Acquire, spelled(str.lower)] = Acquire.POLL
    serial_number: Annotated[str, Field(min_length=1)] | None = None
    period: Seconds = 1
    gap: Annotated[float, Field(ge=0, le=5)] = 0
    settle_timeout: Annotated[float, Field(ge=0.1, le=600)] = 15
    after_run: Annotated[Literal["reset", "wait"], spelled(str.lower)] = "reset"
    limits: dict[str, SetpointLimits] = Field(default_factory=dict)
    watchdog: int | None = None
    allow_unattended: bool = False
    alarms: dict[str, AlarmConfig] = Field(default_factory=dict)
    samples_from: str | None = None
    products: dict[Name, Annotated[ProductConfig, BeforeValidator(lambda entry: entry or {})]] = Field(
        default_factory=dict, max_length=1000
    )
    maintenance: dict[Name, TaskConfig] = Field(default_factory=dict, max_length=100)

    @property
    def capabilities(self) -> Capabilities:
        return self.driver.capabilities_for(self.options)

    @property
    def serial_line(self) -> Line:
        return Line(**self.line.model_dump())

    @property
    def is_modbus_tcp(self) -> bool:
        return self.link.kind.is_modbus_tcp

    @property
    def setup(self) -> Setup:
        return Setup(
            self.address,
            self.serial_number,
            self.settle_timeout,
            self.options,
            self.serial_line,
            self.is_modbus_tcp,
            self.gap,
            prints=self.acquire is Acquire.PRINT,
        )

    @property
    def port_identity(self) -> object:
        if isinstance(self.driver, BrokenDriver):  # It opens none, and must not give its settings to a bus.
            return id(self)
        return self.link.identity

    def make_port(self) -> Port:
        screen = self.driver.screen(self.options) if self.driver.screen else None
        return Port(transport_for(self.link, self.serial_line), screen)

    def means_the_same_as(self, other: Self) -> bool:
        """A profile becomes new classes each time that it is read, so its text is compared."""
        one, two = (
            (type(each.driver), getattr(each.driver, "content", None), each.model_dump(mode="json"))
            for each in (self, other)
        )
        return one == two

    @field_validator("line")
    @classmethod
    def _fill_line(cls, line: LineConfig, info: ValidationInfo) -> LineConfig:
        driver = info.data.get("driver")
        return LineConfig(**asdict(driver.line) | line.model_dump(exclude_none=True)) if driver else line

    @field_validator("address")
    @classmethod
    def _check_address(cls, given: int | str | None, info: ValidationInfo) -> int | str | None:
        driver: Driver | None = info.data.get("driver")
        if driver is None or (given is None and driver.addresses is None):
            return given
        if driver.addresses is None:
            raise ValueError(f"the {driver.name} protocol has no addresses")
        if given is None:
            return driver.addresses[0]
        word = re.sub(r"^\+?0*(?=[0-9])|\.0*$", "", str(given)).lower()
        if word == "0" and driver.link.bus == "modbus":
            if (link := info.data.get("link")) and not link.kind.is_modbus_tcp:
                raise ValueError("0 is a broadcast on Modbus RTU, which no unit answers; only modbus:// takes it")
            return 0
        known = [each for each in driver.addresses if each is not None]
        if not (found := [each for each in known if word in (str(each).lower(), str(each).lower().lstrip("0"))]):
            raise ValueError(f"{driver.name} has addresses {min(known)} to {max(known)}")
        return found[0]

    @field_validator("acquire")
    @classmethod
    def _check_acquire(cls, acquire: Acquire, info: ValidationInfo) -> Acquire:
        driver: Driver | None = info.data.get("driver")
        if driver and acquire not in driver.acquire:
            raise ValueError(f"{driver.name} cannot {acquire}; valid: {', '.join(driver.acquire)}")
        return acquire

    @field_validator("serial_number")
    @classmethod
    def _check_serial_number(cls, serial_number: str, info: ValidationInfo) -> str:
        acquire: Acquire | None = info.data.get("acquire")
        if acquire and not acquire.sends:
            raise ValueError(
                f"cannot be checked with 'acquire: {acquire}', which sends nothing; put it under nameplate"
            )
        return serial_number

    @field_validator("limits")
    @classmethod
    def _check_limits(cls, limits: dict[str, tuple[Decimal, Decimal]], info: ValidationInfo) -> dict[str, Any]:
        if "driver" not in info.data or info.data.get("options") is None:
            return limits
        kinds = info.data["driver"].capabilities_for(info.data["options"])
        controllers = {name.lower(): name for name, kind in kinds.items() if issubclass(kind, Controller)}
        for name, (low, high) in limits.items():
            if name.lower() not in controllers:
                raise ValueError(f"{name!r} is no controller of this instrument; {suggest(name, controllers.values())}")
            widest = kinds[controllers[name.lower()]].limits
            if low >= high:
                raise ValueError(f"{name}: give the lowest setpoint, then the highest")
            if widest and (float(low) < float(widest[0]) or float(high) > float(widest[1])):
                raise ValueError(f"{name}: limits can only narrow the driver's {widest[0]} to {widest[1]}")
        return {controllers[name.lower()]: each for name, each in limits.items()}

    @field_validator("alarms")
    @classmethod
    def _check_alarms(cls, alarms: dict[str, AlarmConfig], info: ValidationInfo) -> dict[str, AlarmConfig]:
        driver = info.data.get("driver")
        if driver is None or isinstance(driver, BrokenDriver) or info.data.get("options") is None:
            return alarms
        if alarms and info.data.get("acquire") is Acquire.PRINT:
            raise ValueError("with 'acquire: print' there is no current value to watch")
        return checked_alarms(alarms, driver.capabilities_for(info.data["options"]))

    @field_validator("watchdog")
    @classmethod
    def _check_watchdog(cls, seconds: int, info: ValidationInfo) -> int:
        driver: Driver | None = info.data.get("driver")
        if driver and driver.watchdog is None:
            raise ValueError(f"{driver.name} has no watchdog")
        if driver and driver.watchdog and seconds not in (allowed := driver.watchdog.seconds):
            raise ValueError(f"{driver.name} takes {allowed[0]} to {allowed[-1]} seconds")
        return seconds

    @field_validator("maintenance")
    @classmethod
    def _check_tasks(cls, tasks: dict[str, TaskConfig], info: ValidationInfo) -> dict[str, TaskConfig]:
        if any(task.check_weight for task in tasks.values()):
            _require_scale(info, "check_weight ")
        return tasks

    @field_validator("unit", "capacity", "readability", "products")
    @classmethod
    def _check_weighs(cls, value: object, info: ValidationInfo) -> object:
        _require_scale(info)
        return value
