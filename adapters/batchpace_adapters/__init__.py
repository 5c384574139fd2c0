"""Batchpace's links to the outside. Internal: use the command line."""
