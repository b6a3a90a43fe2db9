"""The offline methods of `fit`: one file for each of the paper's algorithms."""
