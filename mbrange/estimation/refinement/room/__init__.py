"""A room of paths too many to resolve, as a Gaussian process: its priors, its matrices and its likelihood."""
