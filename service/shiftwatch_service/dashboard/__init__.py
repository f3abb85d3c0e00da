"""The dashboard: static files that use the public API, and one route that reads a file."""
