"""The asyncio loop around the controller, and the solver worker."""
