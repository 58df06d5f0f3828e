"""A node that moves while its tones are measured: the explanation in which every path has a rate."""
