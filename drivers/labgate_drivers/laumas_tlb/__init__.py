"""Laumas TLB family weight transmitters."""
