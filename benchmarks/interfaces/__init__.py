"""How quick the dashboard, the demo and the command line are, and the README's screenshot."""
