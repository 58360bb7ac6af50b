"""Follow a model's random number generators, and give each source of randomness its own stream."""
