"""The Python front: its verbs, and the results that can plot and report themselves. Import them from `calib`."""
