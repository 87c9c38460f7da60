"""Balances: their live weight, their commands, and the weighings that they file."""
