"""The controller and its write gate. Nothing here has a clock, a socket or a file."""
