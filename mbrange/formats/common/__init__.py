"""What every reader needs: opening a file, options, limits, and making links from their parts."""
