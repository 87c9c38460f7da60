"""LADS sets."""

from labgate.opcua.common.notifier import new_version
from labgate.opcua.model.instance import Children

_SINCE_START = new_version()


def fixed_set(members: Children, version: str = _SINCE_START) -> dict[str, object]:
    """A set that does not change while the gateway runs."""
    return {"NodeVersion": version, **members}
