"""The keys of `kind: records`: a layout, and the steps of an action that asks for the record."""

from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, PlainValidator, ValidationInfo, model_validator

from labgate.profiles.capabilities import ActionKeys, check_commands
from labgate.profiles.dialect import Dialect
from labgate.profiles.fields import Label
from labgate.profiles.lines import LineValue
from labgate.profiles.values import Purpose, Steps, Value
from labgate.sdk.layouts import Layout
from labgate.yamlfile.sections import tidy


def _fetch(given: Any, info: ValidationInfo) -> Value:
    """It is a command, since it may take the record out of the instrument. Its reply is the record."""
    data = tidy(given if isinstance(given, dict) else {"send": given}, LineValue)
    data = {"send" if key == "ask" else key: each for key, each in data.items()}
    if not isinstance(data.get("send"), str) or data.keys() - {"send", "timeout"}:
        raise ValueError(
            "expected the command that the instrument answers with its record, or its 'send' and 'timeout'"
        )
    return LineValue.read(data, info.context or Dialect(), Purpose.COMMAND)


class RecordKeys(ActionKeys, Layout):
    model_config = ConfigDict(defer_build=True)

    steps: Steps = ()
    fetch: Annotated[Value, PlainValidator(_fetch)] | None = None
    """The command that asks for the record, once; `{send: "RES?", timeout: 20}` waits 20 s for its first line."""
    timeout: Annotated[float, Field(ge=0.1, le=7 * 86_400)] = 3600
    """The most seconds that a measurement takes."""
    pattern: Label = "*"
    """The file names to take on a `folder:` link."""
    example: str = ""
    """A record for the simulator."""

    @model_validator(mode="before")
    @classmethod
    def _from_the_link(cls, data: Any, info: ValidationInfo) -> Any:
        dialect, data = info.context or Dialect(), tidy(data, cls)
        if dialect.values is not LineValue or dialect.is_binary:
            raise ValueError("records are text, so they need a link with 'kind: line' that is not binary")
        if "start" in data and "send" not in data:
            data["send"] = data.pop("start")
        given = {"encoding": dialect.encoding, "decimal_mark": dialect.decimal_mark}
        return {key: each for key, each in given.items() if each != getattr(Dialect, key)} | data

    @model_validator(mode="after")
    def _check_fetch(self) -> Self:
        check_commands(filter(None, [self.fetch]), "fetch")
        if (self.stop or self.only_if or self.faults) and not self.steps:
            raise ValueError("'stop', 'only_if' and 'faults' need a 'start'")
        return self

    @property
    def sends(self) -> bool:
        return bool(self.steps or self.fetch)
