"""What the mapping can say of an analyser."""

from typing import Annotated

from pydantic import AfterValidator, Field

from labgate.sdk import Options


def _encoding(name: str) -> str:
    try:
        if b"H|\\^&\xb5".decode(name, "replace").startswith("H|\\^&"):
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError(f"{name[:40]!r} is no encoding that ASTM can have; try cp437, cp1251 or utf-8")


class AnalyserOptions(Options):
    patient_data: bool = False
    sample_field: Annotated[int, Field(ge=3, le=31)] | None = None
    sample_component: Annotated[int, Field(ge=1, le=20)] | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    check_frame_numbers: bool = True
