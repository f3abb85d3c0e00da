"""Load and fault runs. Each starts its own servers on loopback, and ends by itself."""
