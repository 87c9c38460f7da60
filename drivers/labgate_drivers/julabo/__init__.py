"""Julabo circulators and chillers."""
