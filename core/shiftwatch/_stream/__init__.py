"""Stream detectors: points in, change events out."""
