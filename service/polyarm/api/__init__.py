"""HTTP: thin routes, and the checks at the edge."""
