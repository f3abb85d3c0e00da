"""Incidents: which few of a group's changes someone should look at."""

from shiftwatch._incidents.search import Incident, find_incidents

__all__ = ["Incident", "find_incidents"]
