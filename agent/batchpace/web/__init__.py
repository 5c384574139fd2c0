"""The console and the HTTP API under it."""
