"""Delimited text: decoding, headers, rows and columns."""
