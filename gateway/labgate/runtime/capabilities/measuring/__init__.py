"""From a sample id to a stored result: readings of sensors, records of instruments, and scanned codes."""
