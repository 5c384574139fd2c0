"""A bound by prices, stronger and slower than `bounds`."""
