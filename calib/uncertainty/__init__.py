"""Profile intervals and the posterior. Private."""
