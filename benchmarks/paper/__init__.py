"""The paper's experiments, run through the public API and shown beside its figures."""
