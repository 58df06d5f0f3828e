"""Results set against the truth: their statistics, their worst rows and a verdict."""
