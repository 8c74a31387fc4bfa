"""The search for the maximum, and what to beware of there. Private."""
