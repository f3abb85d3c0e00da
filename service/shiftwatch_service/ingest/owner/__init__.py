"""What a worker keeps of the partitions that it owns, and how it serves their requests."""
