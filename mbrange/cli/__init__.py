"""One file per command: options in, library call, table out."""
