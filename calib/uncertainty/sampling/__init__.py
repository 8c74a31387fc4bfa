"""The posterior, through emcee."""
