"""Plain state to and from bytes, files and pickles."""
