"""Forecasts of demand and wear from their history."""
