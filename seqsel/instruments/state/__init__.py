"""Notice systems that share mutable state, and so cannot take turns in one process."""
