"""Many links: streaming, workers, resuming."""
