"""Matched random numbers: a stream for each source of randomness, in a model that nobody edits."""
