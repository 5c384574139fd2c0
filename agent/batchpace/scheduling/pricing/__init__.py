"""Prices on units and resources: a strong bound, and a guide for the search."""
