"""What can be read from a model: its log, weights, progress, results and evaluations."""
