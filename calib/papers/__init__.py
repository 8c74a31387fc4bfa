"""Published values and claims, and verdicts on them. Private."""
