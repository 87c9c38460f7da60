"""The information model: the standard types, and an address space whose nodes are made when first asked for."""
