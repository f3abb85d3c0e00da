"""Change points of a finished series. docs/offline.md gives the method."""
