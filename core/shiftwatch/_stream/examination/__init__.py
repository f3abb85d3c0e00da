"""The closer look after an alarm, compiled: what changed, where, and whether it is routine."""
