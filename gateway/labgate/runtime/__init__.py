"""The truth about each instrument, and every rule. The OPC UA faces are views of it."""
