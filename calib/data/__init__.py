"""Files to clean tables, and the bundled datasets. Private: use `calib.load`."""
