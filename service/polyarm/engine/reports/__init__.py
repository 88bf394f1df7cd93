"""What can be read from a model: its log, its weights, its progress and evaluations."""
