"""`labgate try`: reads an instrument once, and shows the bytes beside the values."""
