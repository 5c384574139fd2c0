"""Runs the agent through crashes, broken links and meddling operators, in virtual time."""
