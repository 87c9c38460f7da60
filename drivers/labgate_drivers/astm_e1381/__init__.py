"""Analysers that send their results by ASTM E1381 and E1394."""
