"""Reading history from a Prometheus-compatible API, and saying what would have paged."""
