"""A balance's draft shield, where its doors can be told apart."""

from collections.abc import Mapping
from enum import IntEnum

from labgate.sdk.capability import L
from labgate.sdk.functions import Cover


class Door(IntEnum):
    """Numbered as in OPC UA Scales."""

    RIGHT = 0
    LEFT = 1
    TOP = 2
    ALL = 3

    @property
    def each(self) -> tuple["Door", ...]:
        """The single doors that it stands for."""
        return (Door.RIGHT, Door.LEFT, Door.TOP) if self is Door.ALL else (self,)


class DraftShield(Cover[L]):
    closed: Mapping[Door, bool] = {}
    """`read` sets it, for each single door that the balance tells of."""

    async def move_door(self, door: Door, opens: bool) -> None:
        """Starts the move. Raises Unsupported for one that the balance cannot make."""
        raise NotImplementedError
