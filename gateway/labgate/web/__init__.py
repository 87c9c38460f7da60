"""The page, `/healthz` and `/metrics`. They show the runtime's description, and send commands down its one path."""
