"""YAML files with line numbers, and the messages about mistakes in them."""
