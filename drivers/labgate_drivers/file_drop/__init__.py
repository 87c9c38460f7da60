"""Takes the files that an instrument writes."""
