"""Things that an instrument does once and that have an end, each served as a built-in template."""
