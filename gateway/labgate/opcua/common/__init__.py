"""Pieces that more than one face shows."""
