"""VICI Valco universal valve actuators."""
