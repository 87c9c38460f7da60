"""Ohaus print formats and commands."""
