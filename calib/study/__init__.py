"""Recipes, and running one to a results folder. Private."""
