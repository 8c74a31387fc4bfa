"""Simulations, hindcasts and forecasts. Private."""
