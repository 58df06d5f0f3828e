"""The methods that the paper compares itself with, a file per family."""
