"""Lot sizing: how many lots to make at each step, how large, in what order and when."""
