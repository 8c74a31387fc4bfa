"""The candidates of a comparison, and their ranking. Private."""
