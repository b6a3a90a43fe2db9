"""Recorded streams, read and written in blocks: CSV, TSV, JSON Lines and Parquet."""

# ruff: noqa: F401
from .columns import suspects
from .feeder import Feeder, Portion
from .labelled import Labelled, or_header
from .open import add_reading_options, open_table, reading_options
from .paths import check_outputs, is_bookkeeping, parts_in
from .table import Block, Options, Span, Table
from .writing import endings, write_labelled
