"""Wires the parts together, and looks after the process: reloads, systemd, the log and traces."""

STARTING_THRESHOLDS, SERVING_THRESHOLDS = (20_000, 100), (3000, 10)
"""For the garbage collector. At Python's own, it takes a fifth of the start, and a twentieth of the polling."""
