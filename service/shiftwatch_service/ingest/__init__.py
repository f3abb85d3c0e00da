"""The one path by which points reach detectors and the store."""
