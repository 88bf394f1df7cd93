"""Long work beside the traffic: import, rebuild and upkeep."""
