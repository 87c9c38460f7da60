"""The one path of a command: role, lock, order, age and audit."""
