"""The default estimate: the model of room and instrument, its posterior, and the status."""
