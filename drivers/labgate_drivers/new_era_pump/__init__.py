"""New Era NE-1000 family syringe pumps."""
