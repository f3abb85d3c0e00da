"""What a series is of and which way is bad: workloads, their signals, deploys and replicas."""
