"""The likelihood, its search and the ranking. Private: use `calib.Problem`, `fit` and `compare`."""
