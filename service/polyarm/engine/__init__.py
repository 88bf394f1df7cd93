"""Select, reward and the rest. Owns the transactions and the cache, and knows no HTTP."""
