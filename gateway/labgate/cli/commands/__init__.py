"""What each command does. `labgate.cli.app` has their flags."""
