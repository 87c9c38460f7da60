"""Reads an instrument once, or a transcript in its place. `labgate try` and the tests that it saves share this."""
