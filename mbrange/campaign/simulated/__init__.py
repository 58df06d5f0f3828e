"""Simulated campaigns, saved or played."""
