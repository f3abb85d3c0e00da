"""The routes for streams, points and events."""
