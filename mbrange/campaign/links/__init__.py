"""Measured links: from files to rows of ranges, with advice on the way."""
