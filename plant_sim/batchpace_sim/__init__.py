"""A simulated plant that stands in for hardware. Internal: use the command line."""
