"""Wires the parts together, and looks after the process: reloads, systemd, the log and traces."""

import gc

USUAL_THRESHOLDS = gc.get_threshold()
STARTING_THRESHOLD = 20_000
"""For the garbage collector. At the usual one, the search for cycles takes an eighth of the start."""
