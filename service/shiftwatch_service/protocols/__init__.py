"""Prometheus remote write, OTLP and InfluxDB line protocol, as adapters over the ingest path.

A decoder turns a body into samples of labelled series. The operator's rules route each series to
a stream of its own, to a channel of a joined stream, or nowhere.
"""
