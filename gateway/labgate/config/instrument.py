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
from labgate.links import Intake, Link, Port, transport_for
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
    """The maker's name."""
    model: str = ""
    """The model's name."""
    serial_number: str = ""
    """It is shown, and never checked."""
    software: str = ""
    """The firmware version."""


class ProductConfig(Section):
    """Masses are in the instrument's `unit`."""

    name: Annotated[str, Field(max_length=1000)] = ""
    """The name that people see. The default is the product's id."""
    preset_tare: MassAmount | None = None
    """The tare that is sent to the balance when the product is selected."""
    nominal_weight: MassAmount | None = None
    """The weight that each weighing is compared with."""
    minus_tolerance: MassAmount | None = None
    """How far below `nominal_weight` a weighing may be. The default is no limit."""
    plus_tolerance: MassAmount | None = None
    """How far above `nominal_weight` a weighing may be. The default is no limit."""

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.nominal_weight is None and (self.minus_tolerance, self.plus_tolerance) != (None, None):
            raise ValueError("a tolerance needs a nominal_weight")
        return self


class TaskConfig(Section):
    description: str = ""
    """What must be done, for the alarm's message. The default is the task's name."""
    every_days: Annotated[float, Field(gt=0, le=36_500)] | None = None
    """The task is due this many days after its last success. Fractions are allowed."""
    every_operating_hours: Annotated[float, Field(gt=0, le=1_000_000)] | None = None
    """The task is due this many operating hours after its last success."""
    last_done: Date | None = None
    """`every_days` counts from here when this key is new or changed. The default is when the task is first seen. Give
    a date such as `2026-03-31`, or a date and time. It is local time unless it has an offset."""
    check_weight: Amount | None = None
    """Makes the task a weighing of this mass, in the balance's `unit`. It needs `tolerance`."""
    tolerance: MassAmount | None = None
    """How far the weighing may be from `check_weight`."""
    blocks: bool = False
    """While the task is overdue or has failed, no other run can start."""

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
    """A name that `labgate drivers` lists, or the path of a profile, such as `./bath.yaml`."""
    link: Annotated[Link, PlainValidator(_link), PlainSerializer(str)]
    """A device path, or a `tcp://`, `rfc2217://`, `modbus://`, `listen://` or `folder:` link."""
    line: LineConfig = Field(LineConfig(), validate_default=True)
    """The serial settings. The defaults are the driver's."""
    address: int | str | None = Field(None, validate_default=True)
    """The address on a bus, if the protocol has addresses. The default is the driver's first."""
    nameplate: NameplateConfig = NameplateConfig()
    """Fills in what the instrument does not report itself."""
    asset_id: Annotated[str, Field(max_length=MAX_TAG_CHARACTERS)] = ""
    """The instrument's asset id, until a client writes another."""
    location: Annotated[str, Field(max_length=MAX_TAG_CHARACTERS)] = ""
    """Where the instrument is, until a client writes another place."""
    options: Any = None
    """The driver's own settings, which its page lists."""
    unit: MassUnit = "g"
    """For a balance: the unit of live weights and of the masses in this entry. Results are always in g."""
    capacity: Amount | None = None
    """For a balance that does not report it: the top of the weighing range."""
    readability: Amount | None = None
    """For a balance: it is served as ActualScaleInterval. Weights are not rounded to it."""
    acquire: Annotated[Acquire, spelled(str.lower)] = Acquire.POLL
    """How labgate gets the values. The default is the driver's."""
    serial_number: Annotated[str, Field(min_length=1)] | None = None
    """The instrument stays offline unless it reports this number. Letter case is ignored."""
    period: Seconds = 1
    """Seconds between polls. The default is the driver's. An instrument that is silent for three periods, and at least
    2 s, is offline."""
    gap: Annotated[float, Field(ge=0, le=5)] = 0
    """The shortest pause before a request, in seconds from the last request or its reply. Use it for an instrument that
    ignores a request that comes too soon."""
    settle_timeout: Annotated[float, Field(ge=0.1, le=600)] = 15
    """Seconds that a tare, a zero or Register Weight waits for a stable weight."""
    after_run: Annotated[Literal["reset", "wait"], spelled(str.lower)] = "reset"
    """After a completed run, `reset` returns to Stopped, and `wait` stays in Complete until Stop."""
    limits: dict[str, SetpointLimits] = Field(default_factory=dict)
    """The lowest and highest setpoint of each controller, as in `{Temperature: [5, 80]}`."""
    watchdog: int | None = None
    """Turns on the instrument's communication watchdog, with this many whole seconds."""
    allow_unattended: bool = False
    """Lets a sequence heat without a watchdog."""
    alarms: dict[str, AlarmConfig] = Field(default_factory=dict)
    """The alarms, each under the name of the value that it watches."""
    samples_from: str | None = None
    """The name of a barcode scanner. Its last scan names the next result that has no sample."""
    products: dict[Name, Annotated[ProductConfig, BeforeValidator(lambda entry: entry or {})]] = Field(
        default_factory=dict, max_length=1000
    )
    """For a balance: its products, by id."""
    maintenance: dict[Name, TaskConfig] = Field(default_factory=dict, max_length=100)
    """The maintenance tasks, by name."""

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

    def make_port(self, intake: Intake | None = None) -> Port:
        """Only a stream is read through the `intake`, and none whose frames are told apart by their times."""
        streams = self.acquire in (Acquire.STREAM, Acquire.LISTEN) and not self.driver.link.silence
        screen = self.driver.screen(self.options) if self.driver.screen else None
        return Port(transport_for(self.link, self.serial_line), screen, intake if streams else None)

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
