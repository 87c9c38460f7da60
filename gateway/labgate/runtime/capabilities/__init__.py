"""A handler for each kind of capability that a driver can have."""
