"""Merging the samples of each workload into its signals, at the owner of its partition."""
