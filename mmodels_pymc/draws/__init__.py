"""Large arrays of draws: in memory, on disk, or computed when they are read."""
