"""The filter's result, and what is read from it. Private."""
