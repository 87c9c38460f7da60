"""Pieces that more than one model shows."""
