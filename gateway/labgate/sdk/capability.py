"""What all kinds of capability have in common."""

from typing import Generic, TypeVar

from labgate.sdk.link import LineLink

L = TypeVar("L", bound=LineLink)


class Capability(Generic[L]):
    """One thing that an instrument can do. The runtime makes one call at a time, under a deadline."""

    def __init__(self, link: L) -> None:
        self.link = link

    @classmethod
    def offers(cls, method: str) -> bool:
        """Whether the driver has written this optional method, in place of the SDK's empty one."""
        return not getattr(cls, method).__module__.startswith("labgate.sdk.")
