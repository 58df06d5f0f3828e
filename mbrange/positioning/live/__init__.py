"""Positions and ranges that use only the past, for input that is still arriving."""
