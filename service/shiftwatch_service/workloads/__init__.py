"""Reading workloads: which there are, how they and their replicas do, and their deploys."""
