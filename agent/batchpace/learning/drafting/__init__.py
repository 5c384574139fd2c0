"""Drafts a plant file from what a history shows."""
