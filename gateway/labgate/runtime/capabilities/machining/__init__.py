"""CNC machines: the program that is active, and transfers of programs."""
