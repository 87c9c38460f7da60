"""Barcode scanners that send each code as a line."""
