"""The plant and its orders, and the files that describe them."""
