"""Routes that compute an answer from the request alone: the tests, and detection on a series."""
