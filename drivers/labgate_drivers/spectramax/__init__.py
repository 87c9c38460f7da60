"""Molecular Devices SpectraMax plate readers. Experimental."""
