"""Turns demand with dates into batches."""
