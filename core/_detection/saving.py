"""A scorer, to and from the documents of the file format."""

from dataclasses import replace

import numpy as np

from .._rows.features import Features
from .._rows.units import Units
from .._storage.arrays import amounts, plain_rows
from .._storage.container import Document, require
from .._storage.documents import with_unjudged
from .blend import Blend
from .landscape import Landscape
from .scorer import Scorer
from .threshold import Threshold

# No survey gives values beyond these, and within them every score is finite.
_LARGEST_FACTOR = 1e171
_LARGEST_IN_UNITS = 1e19
_LEAST_SPREAD = 1e-9
_MALFORMED = "the scorer is malformed"


def scorer_document(scorer: Scorer) -> Document:
    landscape = scorer.landscape
    return {
        "units": np.array(landscape.units),
        "centers": landscape.centers,
        "shares": landscape.shares,
        "spreads": landscape.spreads,
        "n_rows": landscape.n_rows,
        "grades_changes": landscape.grades_changes,
        "blend": tuple(scorer.blend),
        "threshold": scorer.threshold.squared_score,
        "unjudged": scorer.features.unjudged,
    }


def scorer_from(document: Document, features: Features, n_threads: int | None) -> Scorer:
    """`features` are the summary's, of which the scorer may know only the first."""
    unit_lines = plain_rows(document["units"], features, _LARGEST_FACTOR)
    centers = plain_rows(document["centers"], features, _LARGEST_IN_UNITS)
    n_clusters, width = centers.shape
    require(n_clusters and unit_lines.shape == (len(Units._fields), width), _MALFORMED)
    units = Units(*unit_lines)
    shares = amounts(document["shares"], n_clusters)
    spreads = amounts(document["spreads"], n_clusters)
    require((abs(units.limits) < _LARGEST_IN_UNITS).all(), _MALFORMED)
    require((units.factors > 0).all(), _MALFORMED)
    require((spreads > _LEAST_SPREAD).all(), _MALFORMED)
    (n_rows,) = amounts(np.array([document["n_rows"]], float), 1).tolist()
    blend = Blend._make(amounts(np.array(document["blend"], float), len(Blend._fields)).tolist())
    grades_changes = bool(document.get("grades_changes"))
    landscape = Landscape(units, centers, shares, spreads, n_rows, grades_changes)
    known_features = with_unjudged(replace(features, names=features.names[:width]), document)
    # In version 2 the blend was already divided by the threshold.
    threshold = Threshold(float(document.get("threshold", 1.0)))
    require(0 < threshold.squared_score < np.inf, _MALFORMED)
    return Scorer(landscape, blend, threshold, known_features, n_threads)
