"""All that the shells may use of `core`, beside its public names. See `docs/internals.md`."""

# ruff: noqa: F401
from ._clustering.from_summary import empty_clustering, solve
from ._clustering.given import checked_init, named_like
from ._clustering.labels import replaced_labels
from ._clustering.result import (
    clustering_document,
    clustering_from,
    clustering_of,
    kernel_form,
    labeller_of,
)
from ._detection import N_CLUSTERS, scorer_document, scorer_from, survey
from ._fit import distances_to
from ._judge import Judge
from ._judges.scorer import Scorer
from ._kernels.forms import Matrix, dense
from ._kernels.jit import Array
from ._kernels.sparse import Sparse
from ._kernels.threads import in_order, threads
from ._paper.kmeans_parallel import N_ROUNDS, Offer, Round
from ._plots import new_figure, plot_clusters
from ._public_summary import is_open_ended, summariser_of, summary_around
from ._rows.arrival import Arrival
from ._rows.batch import Batch, Names
from ._rows.features import Features, Row, naturally_sorted
from ._rows.frames import as_frame
from ._rows.messages import listed, mismatch, suggestion, value_fault
from ._rows.parameters import checked_metric, checked_seed, checked_threads, whole_number
from ._rows.scales import robust_scales
from ._rows.times import all_as_seconds, as_seconds, check_time, checked_time
from ._rows.values import (
    MAX_FEATURES,
    BadRowError,
    as_floats,
    check_width,
    valid_weights,
    weight_fault,
)
from ._solver.search import NUDGE, PROMPT, THOROUGH, UPDATE, Effort
from ._storage.container import (
    Document,
    check_version,
    decoding,
    encode,
    read_saved,
    require,
    versioned,
)
from ._storage.documents import features_document, state_from, summary_document
from ._storage.files import replacing, write_whole
from ._storage.old_pickles import model_of_version_1
from ._summary.settings import Settings
from ._summary.summariser import Summariser
