"""An instrument as an asset: its unique name, its operation counters and its maintenance tasks."""
