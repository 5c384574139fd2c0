"""The exact model, on HiGHS."""
