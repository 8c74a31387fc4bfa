"""How counts and populations scatter. Private."""
