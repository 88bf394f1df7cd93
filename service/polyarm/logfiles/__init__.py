"""Reads and writes logs as CSV and JSON Lines. Knows neither SQL nor HTTP."""
