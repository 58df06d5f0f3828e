"""Network analysers' own formats."""
