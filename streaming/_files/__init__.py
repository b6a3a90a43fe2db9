"""Recorded streams, read and written in blocks: CSV, TSV, JSON Lines and Parquet."""

from .open import add_reading_options, open_table, reading_options
from .table import Block, Options, Span, Table
from .writing import Labelled, write_labelled

__all__ = [
    "Block",
    "Labelled",
    "Options",
    "Span",
    "Table",
    "add_reading_options",
    "open_table",
    "reading_options",
    "write_labelled",
]
