"""The one engine that takes points to their detectors and to the store.

A batch enters at `ingestor.py`, and passes through these folders:

    dispatch    to the worker that owns its stream's partition
    owner       which keeps the streams in a table, and takes a round of batches through the rest
    selection   of the points that are new
    detection   of changes and excursions in those
    commit      of the points and their events, as one block for each partition

`streams.py` reads streams back, and `upkeep` ends those that have fallen silent.
"""
