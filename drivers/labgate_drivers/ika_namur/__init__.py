"""IKA hotplate stirrers, by their NAMUR commands."""
