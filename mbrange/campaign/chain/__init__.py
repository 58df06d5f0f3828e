"""`mbrange run`: every step from a folder to a report."""
