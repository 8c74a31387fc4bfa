"""What a model does at given values: equilibria, stability and cycles. Private: use `calib.dynamics`."""
