"""All that the shells may use of `core`, beside its public names. See `docs/internals.md`."""

# ruff: noqa: F401
from ._clustering import clustering_of, labeller_of, solve
from ._kernels.jit import Array
from ._kernels.threads import in_order, threads
from ._paper.kmeans_parallel import N_ROUNDS, Offer, Round
from ._plots import new_figure, plot_clusters
from ._public_summary import summariser_of, summary_around
from ._rows.batch import Batch, Names, as_frame
from ._rows.features import Features, Row, naturally_sorted
from ._rows.messages import listed, mismatch, value_fault
from ._rows.parameters import checked_threads, whole_number
from ._rows.scales import robust_scales
from ._rows.values import (
    BadRowError,
    as_floats,
    check_width,
    finite_rows,
    valid_weights,
    weight_fault,
)
from ._solver.search import PROMPT, THOROUGH, UPDATE, Effort
from ._storage.container import Document, check_version, decoding, encode, read_saved, versioned
from ._storage.documents import clustering_from, state_from, summary_document
from ._storage.files import check_output, replacing
from ._storage.old_pickles import model_of_version_1
from ._summary.settings import Settings
from ._summary.summariser import Summariser
