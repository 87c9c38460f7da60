"""Toledo continuous output."""
