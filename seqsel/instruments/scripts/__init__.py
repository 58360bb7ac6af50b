"""Plain scripts as systems: their constants, and what each run finds around it."""
