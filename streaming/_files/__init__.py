"""Recorded streams, read and written in blocks.

`open_table` recognises a file and gives a `Table`, which reads it as `Block`s of rows. A `Feeder`
matches those to a model's features, and gives `Portion`s. `Labelled` joins a block to the model's
verdicts, and `write_labelled` writes that out.
"""

# ruff: noqa: F401
from .feeder import Feeder, Portion
from .fetching import MIN_FETCH, Fetcher
from .labelled import Labelled, or_header
from .misleading import suspects
from .open import open_table
from .options import Options, add_reading_options, reading_options
from .paths import check_outputs, files_below, is_bookkeeping, is_bookkeeping_folder, parts_in
from .table import Block, Span, Table
from .times import time_format
from .writing import delimited_lines, endings, output_delimiter, write_labelled, writes_json
