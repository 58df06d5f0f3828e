"""Files to links and tables, and back. `reader.py` is the door for measurements."""
