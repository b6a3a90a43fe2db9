"""Recorded streams, read and written in blocks: CSV, TSV, JSON Lines and Parquet."""

# ruff: noqa: F401
from .open import add_reading_options, open_table, reading_options
from .table import Block, Options, Span, Table
from .writing import Labelled, write_labelled
