"""Huber thermostats, by their PB commands."""
