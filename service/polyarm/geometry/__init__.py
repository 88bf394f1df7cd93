"""The membership set and its linear programs. Arrays in, arrays out."""
