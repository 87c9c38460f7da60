"""Sensors, controllers and switches, and the sequences that the gateway steps through with them."""
