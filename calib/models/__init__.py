"""Equations, models and their registry. Private: use `calib.Model` and `calib.register`."""
