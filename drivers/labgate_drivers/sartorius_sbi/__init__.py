"""Sartorius SBI."""
