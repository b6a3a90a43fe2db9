"""Finding centres for weighted points."""
