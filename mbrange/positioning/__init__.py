"""Ranges to positions, and bias calibration."""
