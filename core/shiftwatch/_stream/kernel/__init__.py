"""The compiled work: everything that a detector does for each point."""
