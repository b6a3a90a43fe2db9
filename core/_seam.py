"""All that the shells may use of `core`, beside its public names. See `docs/internals.md`."""

# ruff: noqa: F401
from ._accumulator import Accumulator
from ._judge import Judge
from ._kernels.forms import dense
from ._kernels.jit import Array
from ._kernels.machine import cores
from ._kernels.sparse import Sparse
from ._kernels.threads import in_order, threads
from ._live.clusterer import LiveClusterer
from ._live.detector import LiveDetector
from ._live.model import LiveModel
from ._live.opening import judge_for, open_saved
from ._measuring import cost_of_rows, distances_to_centers, with_centers, with_threads
from ._oversampling import Oversampling
from ._plots import new_figure, plot_clusters
from ._rows.batch import Batch, Names
from ._rows.features import Row, naturally_sorted
from ._rows.frames import as_frame
from ._rows.messages import listed, mismatch, quoted, suggestion
from ._rows.time_key import row_and_time, table_and_times
from ._rows.times import all_as_seconds, as_seconds
from ._rows.values import (
    MAX_FEATURES,
    NO_VALUE,
    as_floats,
    check_width,
    valid_weights,
    weight_fault,
)
from ._storage.files import replacing
from ._summary.wrong_times import N_VOTERS, mended
