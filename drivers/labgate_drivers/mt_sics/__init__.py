"""Mettler Toledo MT-SICS, and Kern KCP."""
