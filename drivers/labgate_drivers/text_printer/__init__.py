"""Stands in for a serial printer."""
