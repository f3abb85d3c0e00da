"""The tests for exponential, log-normal and gamma baselines: their level, tails and power."""
