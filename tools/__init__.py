"""Scripts that make the committed files which come from the code."""
