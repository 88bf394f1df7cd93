"""Reads and writes logs as files. Knows neither SQL nor HTTP."""
