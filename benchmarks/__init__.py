"""Programs that measure shiftwatch. Run each from the root, as `python -m benchmarks.NAME`."""
