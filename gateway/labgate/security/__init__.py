"""Who may do what."""

from labgate.security.roles import Role

__all__ = ["Role"]
