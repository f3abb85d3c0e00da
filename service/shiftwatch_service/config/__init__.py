"""Settings, rules, sinks and selectors. Nothing here opens a connection."""
