"""The core: arrays in, delays out."""
