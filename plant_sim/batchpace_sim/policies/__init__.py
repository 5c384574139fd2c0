"""Ways of running a plant, and their comparison."""
