"""A link in, an estimate out. `estimator.py` is the door."""
