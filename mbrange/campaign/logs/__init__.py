"""Logs of ranges, whole or live, made ready for positioning."""
