"""Keeps each instrument connected and polled, and knows how it is and whether its values are current."""
