"""Incidents on recordings of whole systems."""
