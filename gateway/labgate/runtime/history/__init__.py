"""How live values have changed."""
