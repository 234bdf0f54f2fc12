"""Random voyages through the daemon's own path, in search of a misleading heading."""
