"""The paper's experiments, shown beside its figures."""
