"""Messages to people about the attention list. Only a mapping with `notify` imports this package, and Apprise."""
