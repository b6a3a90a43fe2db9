"""Recorded streams, read in blocks: CSV, TSV, JSON Lines and Parquet, gzipped or not."""

from ._open import add_reading_options, open_table, reading_options
from ._table import Block, Options, Span, Table

__all__ = [
    "Block",
    "Options",
    "Span",
    "Table",
    "add_reading_options",
    "open_table",
    "reading_options",
]
