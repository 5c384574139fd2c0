"""The compiled searches. Importing anything here loads numba."""
