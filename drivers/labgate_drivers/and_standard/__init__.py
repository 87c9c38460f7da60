"""A&D standard format."""
