"""The default detector beside its peers: false alarms, delays, real data and speed."""
