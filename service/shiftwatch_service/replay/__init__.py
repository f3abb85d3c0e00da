"""What would have paged in the last days of a Prometheus, as a report."""
