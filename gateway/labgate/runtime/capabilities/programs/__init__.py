"""Programs that an instrument carries out by itself, while the gateway follows."""
