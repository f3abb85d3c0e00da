"""Choosing the streams that may be created, and the points that are new."""
