"""Running detectors, and making events of what they find."""
