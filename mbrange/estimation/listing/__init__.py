"""Every path that a response shows, and not only the first."""
