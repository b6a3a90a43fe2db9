"""Compiled loops over clean arrays, and the threads that run them."""
