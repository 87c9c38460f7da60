"""Radwag character protocol (CBCP)."""
