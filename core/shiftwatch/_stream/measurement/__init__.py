"""Compiled code that works out the numbers of an event."""
