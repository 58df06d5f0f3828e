"""Simulated channels, rooms and radios."""
