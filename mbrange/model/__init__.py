"""Bands, links, steering vectors, units and errors."""
