"""Levels over time: how the past differed from the present, for all arms and for each."""
