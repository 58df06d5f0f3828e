"""Tables of ranges and positions, calibrations, and how all output is written."""
