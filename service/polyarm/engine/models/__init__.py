"""A model's settings, its state in memory, and the two ways to use it."""
