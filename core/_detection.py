"""From a summary to the detector's scorer, and that to and from the file format."""

import math

import numpy as np

from ._judges.scorer import Landscape, Scorer, blended
from ._kernels.jit import Array
from ._kernels.rows import doubles
from ._kernels.sums import totals
from ._kernels.threads import threads
from ._kernels.trimming import cutoff
from ._rows.features import Features
from ._rows.units import Units
from ._solver.search import UPDATE
from ._storage.arrays import amounts, plain_rows
from ._storage.container import Document, require
from ._summary.coordinator import Coordinator
from ._summary.layer import units_of
from ._summary.state import State
from ._summary.summariser import Summariser

N_CLUSTERS = 32  # at most. Half or twice as many rank rows about as well.
_ROWS_FOR_A_CLUSTER = 16
_TRIMMED = 0.1
_ODDNESS = 0.5  # its weight beside remoteness, once each is 1 at its ninth decile
_APART = 3.0  # a cluster stands apart at this multiple of the eighth decile of remoteness
_WARM = 20  # rows
_WARM_IF_ALIKE = 100
_EFFORT = UPDATE._replace(n_rounds=0, tolerance=0.1)


def survey(summariser: Summariser, n_new: int) -> Scorer | None:
    """A scorer by every row so far; None while too few are held, and too few are new."""
    state, n_threads = summariser.state, summariser.n_threads
    with threads(n_threads):
        landscape = _landscape(state, n_new) if state.clock else None
    return landscape and Scorer(landscape, state.features, n_threads)


def _landscape(state: State, n_new: int) -> Landscape | None:
    layer, rng = state.snapshot(), state.rng()
    sample, total = layer.sampled, layer.points.weight
    n_rows = 1 / float(np.square(sample.weights / total).sum())  # as many equal ones say as much
    units, count = units_of(sample, rng), min(2 + round(n_rows) // _ROWS_FOR_A_CLUSTER, N_CLUSTERS)
    varied = (sample.rows != units.origins).any(axis=1).sum() >= _WARM / 2
    if max(round(n_rows), n_new) < (_WARM if varied else _WARM_IF_ALIKE):
        return None
    scaled = layer.arranged(lambda rows: doubles(units.applied(rows)))
    found = Coordinator(scaled, _TRIMMED * total, rng).solve(count, _EFFORT)
    weights, costs, _ = totals(
        found.labels, found.kept / total, found.distances, len(found.centers)
    )
    # Each spread is shrunk to the mean one, by the weight of two rows.
    spreads = (costs + 2 / n_rows * costs.sum()) / (weights + 2 / n_rows)
    spreads += 1e-5 * max(state.features.width, 1)
    own = Landscape(units, found.centers, weights / weights.sum(), spreads, max(n_rows, _WARM))
    measures = Scorer(own, state.features).measures(sample.rows)
    usual = [cutoff(values, sample.weights, total / 10) for values in measures]
    blend = 1 / usual[0], _ODDNESS / max(usual[1], 1.0), _ODDNESS
    squares, share = blended(measures, blend), state.settings.outlier_fraction
    ordinary = _ordinary(squares, measures[0], sample.weights, found.labels, share)
    kept = sample.weights[ordinary]
    bar = cutoff(squares[ordinary], kept, share * kept.sum()) * (1 + 1e-9)
    return own._replace(blend=(blend[0] / bar, blend[1] / bar, blend[2] / bar))


def _ordinary(squares: Array, remote: Array, weights: Array, labels: Array, share: float) -> Array:
    """The rows that set the threshold: all but clear anomalies, which must not raise it.

    Those are the rows of a cluster that stands apart, as a burst does, and those beyond a fence.
    It extends the trend from the median to the eighth decile, so it suits heavy tails too.
    """
    middle, high = (cutoff(squares, weights, tail * weights.sum()) for tail in (0.5, 0.2))
    fence = high * max(high / middle, 1.1) ** (3 + max(math.log10(0.05 / max(share, 1e-6)), 0))
    far = remote > _APART * cutoff(remote, weights, 0.2 * weights.sum())
    apart = np.bincount(labels, weights * far) > 0.5 * np.bincount(labels, weights)
    return np.asarray((squares <= fence) & ~(far & apart[labels]))


def scorer_document(scorer: Scorer) -> Document | None:
    own = scorer.landscape
    return own and {**own._asdict(), "units": np.array(own.units)}


def scorer_from(document: Document | None, summariser: Summariser) -> Scorer:
    features = summariser.features
    if document is None:
        return Scorer(None, features, summariser.n_threads)
    units = plain_rows(document["units"], features, 1e171)
    centers = plain_rows(document["centers"], features, 1e19)
    shares, spreads = (amounts(document[name], len(centers)) for name in ("shares", "spreads"))
    n_rows, *blend = amounts(np.array([document["n_rows"], *document["blend"]], float), 4).tolist()
    fitting = units.shape == (3, centers.shape[1]) and (abs(units[2]) < 1e19).all()
    require(fitting and len(centers) and (spreads > 1e-9).all(), "the scorer is malformed")
    own = Landscape(Units(*units), centers, shares, spreads, n_rows, tuple(blend))
    return Scorer(own, Features(features.names[: units.shape[1]]), summariser.n_threads)
