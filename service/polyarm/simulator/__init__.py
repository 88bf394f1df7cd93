"""Worlds to play, and the means to play them over HTTP."""
