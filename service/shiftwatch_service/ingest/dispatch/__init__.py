"""Taking a request to the workers that own its partitions."""
