"""What the rest of the runtime is built from: live values, readings, the clock and state machines."""
