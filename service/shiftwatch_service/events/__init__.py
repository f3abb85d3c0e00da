"""The event log as its readers see it: the live feed, and retention."""
