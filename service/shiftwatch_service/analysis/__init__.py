"""Computations on a request alone, which store nothing: tests, detection and reading a file."""
