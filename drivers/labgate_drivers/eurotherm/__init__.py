"""Eurotherm 2200, 2400 and 3200 temperature controllers."""
