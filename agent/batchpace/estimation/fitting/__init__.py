"""Learns a step's model from past batches, and tests it on batches that it has not seen."""
