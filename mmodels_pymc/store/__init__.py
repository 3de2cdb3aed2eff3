"""The fit file, its older formats, and writing that survives a failure."""
