"""How a long run is carried out: workers, clusters, the journal and the progress bar."""
