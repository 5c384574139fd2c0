"""Batchpace: an edge agent for batch plants."""
