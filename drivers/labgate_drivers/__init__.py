"""The drivers that come with labgate. They register as any plugin does, and import the SDK alone."""
