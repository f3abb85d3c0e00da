"""Writing a round to the store, and keeping the log short."""
