"""Select, reward and reward windows, in batches."""
