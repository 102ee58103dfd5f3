"""Tasks: the cohort, its splits and their checks, and the exchange with outside programs."""
