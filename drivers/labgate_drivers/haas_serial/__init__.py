"""Haas CNC machines with the classic control, on RS-232."""
