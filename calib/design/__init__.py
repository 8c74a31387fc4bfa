"""What is fitted: a model, a census and the options, as one frozen value. Private."""
