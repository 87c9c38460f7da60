"""`labgate probe`: finds out what is on a link, and changes nothing in it."""
