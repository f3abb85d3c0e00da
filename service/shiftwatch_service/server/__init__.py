"""Processes: start-up, the supervisor, workers and the embedded Valkey server."""
