"""Pictures of results and of single links."""
