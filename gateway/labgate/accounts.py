"""This machine's user accounts, as the audit trail and results name them."""

import os
import pwd


def local_user(uid: int | None = None) -> str:
    """By default the one that this process runs as."""
    uid = os.getuid() if uid is None else uid
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:  # A container may run under a number that has no name.
        return f"uid {uid}"
