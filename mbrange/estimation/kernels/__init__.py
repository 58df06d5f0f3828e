"""The steps of a fit that run for many links at once. Each file starts with the plain version of its step."""
