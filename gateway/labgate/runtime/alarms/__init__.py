"""Conditions that a person acknowledges, and the alarms on an instrument's values."""
