"""Generated streams for `shiftwatch serve --demo`."""
