"""Users' files in, links and tables out."""
