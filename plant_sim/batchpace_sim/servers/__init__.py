"""Serves a simulated plant on real sockets."""
