"""The scheduling problem, its timing, its solvers and its checker."""
