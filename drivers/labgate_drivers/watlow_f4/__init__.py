"""Watlow Series F4S and F4D ramping controllers."""
