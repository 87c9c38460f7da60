"""Who may connect and what they may do: certificates, passwords, tokens and roles. It stores nothing but our key."""

from labgate.security.errors import Denied, MustWait, Reason, SecurityError
from labgate.security.roles import Role

__all__ = ["Denied", "MustWait", "Reason", "Role", "SecurityError"]
