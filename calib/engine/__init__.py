"""Compiled steppers and the filter: arrays in, arrays out. Private."""
