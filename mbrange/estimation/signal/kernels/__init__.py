"""The steps of preparation that run for many links at once. Each file starts with the plain version of its step."""
