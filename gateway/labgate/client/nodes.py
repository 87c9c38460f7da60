"""NodeIds and arguments as a gateway has them. Its namespace indexes and NodeIds never change."""

from collections.abc import Iterable, Mapping

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, struct_to_binary

from labgate.client.records import Sample

_OURS, _DI, _LADS = 2, 3, 7
DEVICE_SET = ua.NodeId(5001, _DI)
_KEY_VALUE, _SAMPLE_INFO = ua.NodeId(5045, _LADS), ua.NodeId(5042, _LADS)
"""Their binary encodings. They are packed here, since asyncua's registry of structures is the whole process's."""


def below(parent: ua.NodeId, *names: str) -> ua.NodeId:
    start = "DeviceSet" if parent == DEVICE_SET else parent.Identifier
    escaped = (_text(each).replace("%", "%25").replace("/", "%2F") for each in names)
    return ua.NodeId("/".join((start, *escaped)), _OURS)


def string(value: str) -> ua.Variant:
    return ua.Variant(_text(value), ua.VariantType.String)


def key_values(pairs: Mapping[str, object]) -> ua.Variant:
    return _structures(_KEY_VALUE, ((key, "" if value is None else str(value)) for key, value in pairs.items()))


def sample_infos(samples: Iterable[str | Sample]) -> ua.Variant:
    whole = (each if isinstance(each, Sample) else Sample(each) for each in samples)
    return _structures(_SAMPLE_INFO, ((each.container, each.id, each.position, each.custom_data) for each in whole))


def properties_of(structures: Iterable[object]) -> dict[str, str]:
    return dict(map(_fields, structures))


def samples_of(structures: Iterable[object]) -> tuple[Sample, ...]:
    return tuple(
        Sample(name, container=container, position=position, custom_data=data)
        for container, name, position, data in map(_fields, structures)
    )


def _structures(encoding: ua.NodeId, rows: Iterable[Iterable[str]]) -> ua.Variant:
    bodies = (b"".join(Primitives.String.pack(_text(each)) for each in row) for row in rows)
    objects = [ua.ExtensionObject(encoding, Body=body) for body in bodies]
    return ua.Variant(objects, ua.VariantType.ExtensionObject, is_array=True)


def _fields(structure: object) -> list[str]:
    """Whether or not something else in this process has taught asyncua to decode it."""
    data = Buffer(structure.Body if isinstance(structure, ua.ExtensionObject) else struct_to_binary(structure))
    fields = []
    while data:
        fields.append(Primitives.String.unpack(data) or "")
    return fields


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError(f"a name or an id must be a str, not {value!r:.80}")
    return value
