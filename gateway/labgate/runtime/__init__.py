"""The truth about each instrument, and every rule. The front ends are views of it."""
