"""k-means‖ with penalties (the paper's Algorithm 6), for rows that are spread over many workers.

In memory, the rounds are repeated for each Θ of a ladder. Here that would repeat every pass over
the data. So a small pilot sample gives each round a single Θ.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ._accumulator import Accumulator
from ._kernels.distances import nearest
from ._kernels.forms import dense
from ._kernels.jit import Array
from ._kernels.trimming import cutoff
from ._paper.kmeans_parallel import N_ROUNDS, SEEDS_PER_CLUSTER, Offer, first_seed
from ._rows.arrival import Arrival
from ._rows.batch import Batch, Names
from ._rows.features import Features, Row
from ._rows.values import MAX_FEATURES, as_floats
from ._solver.points import Points
from ._summary.view import View

# Θ is this many times the pilot's squared radius. A smaller Θ favours dense clusters, and a larger
# one spends more seeds on outliers.
_PENALTY_OVER_SQUARED_RADIUS = 2
# This many leading rows tell one block from another, without the time to hash all of it.
_FINGERPRINT_ROWS = 64


@dataclass(frozen=True, eq=False)
class Oversampling:
    """What every worker knows as a round starts.

    A job begins with `from_pilot`, and turns its rows into blocks with `good_rows`. In each round,
    every block makes an `offer`, `merge_offers` combines them, and `after` gives the next round.

    Rows take three forms. A block has them as they came, with their gaps. A summary holds them
    divided by any fixed scales. The rounds measure them in the pilot's view of those.
    """

    n_rounds: ClassVar[int] = N_ROUNDS

    features: Features  # always dense
    view: View
    pilot: Points  # in the view
    n_clusters: int
    outlier_fraction: float
    random_seed: int
    seeds: Array  # the rows that have been chosen so far, in the view
    penalty: float = np.inf  # Θ

    @classmethod
    def from_pilot(cls, summary: Accumulator, n_clusters: int) -> Oversampling:
        """Start from one seed (line 1), drawn from the sample of a small summary of all rows."""
        state = summary.state
        if state.features.width > MAX_FEATURES or state.features.n_columns:
            raise ValueError(
                f'method="kmeans||" takes at most {MAX_FEATURES:,} features: use "merge"'
            )
        snapshot = state.snapshot()
        pilot = snapshot.seen().sampled
        if state.features.sparse:
            pilot = pilot._replace(rows=dense(pilot.rows))
        unseeded = cls(
            features=replace(state.features, sparse=False),
            view=snapshot.view,
            pilot=pilot,
            n_clusters=n_clusters,
            outlier_fraction=state.settings.outlier_fraction,
            random_seed=state.seed,
            seeds=pilot.rows_at([]),
        )
        return unseeded._with_seeds(first_seed(pilot, state.rng()))

    @property
    def names(self) -> Names:
        """The features, in the order of the columns of the blocks and the seeds."""
        return self.features.names

    @cached_property
    def held_seeds(self) -> Array:
        """The seeds in the form that a summary holds rows in. They have no gaps."""
        return self.view.restored(self.seeds)

    def knows(self, row: Row) -> bool:
        """Whether the pilot's summary has every feature of this row."""
        return row.keys() <= self.features.columns.keys()

    def batch_of(self, rows: Sequence[Row]) -> Batch:
        """Single rows whose features it `knows`, as one dense batch."""
        if self.features.missing:
            return Batch.of(rows, self.features.missing)
        names = self.names
        given_values = np.fromiter((row.get(name, 0) for row in rows for name in names), object)
        matrix = as_floats(given_values).reshape(len(rows), -1)
        return Batch(matrix, names)

    def good_rows(self, batch: Batch) -> Array:
        """The rows that a summary would learn, as a block. The summary applies any scales."""
        arrival = Arrival.skipping(batch)
        if self.features.cosine:
            arrival = arrival.with_directions()
        if len(arrival.weights) == 0:  # then the pilot need not know the batch's columns
            return np.empty((0, self.features.width))
        return arrival.read(self._unscaled_features, slice(None))

    def offer(self, block: Array, round_number: int) -> Offer:
        """Let the rows of a block bid to become seeds (lines 4 and 5)."""
        # Each block needs its own random numbers, and the same ones on whichever worker it runs.
        fingerprint = zlib.crc32(block[:_FINGERPRINT_ROWS].tobytes())
        rng = np.random.default_rng([self.random_seed, round_number, fingerprint])
        factor = _sampling_factor(self.n_clusters)
        seen = self.view.applied(self.features.scaled(block))
        return Offer.of(Points.raw(seen), self.seeds, self.penalty, factor, rng)

    @staticmethod
    def merge_offers(offers: Iterable[Offer], n_clusters: int) -> Offer:
        """Combine some offers of one round. The result can be combined again."""
        return Offer.merged(offers, _sampling_factor(n_clusters))

    def after(self, all_offers: Offer) -> Oversampling:
        """The next round, whose seeds include the winners among the merged offers (line 7)."""
        return self._with_seeds(all_offers.rows)

    @cached_property
    def _unscaled_features(self) -> Features:
        return replace(self.features, scale_of={})

    def _with_seeds(self, new_seeds: Array) -> Oversampling:
        """Add the seeds, and fit Θ to the radius that is left."""
        seeds = np.vstack([self.seeds, new_seeds])
        _, distances = nearest(self.pilot.rows, seeds)
        budget = self.outlier_fraction * self.pilot.weight
        squared_radius = cutoff(distances, self.pilot.weights, budget)
        if not squared_radius:
            # The pilot's inliers all lie on seeds. Under a Θ of 0 no other row could ever join.
            return replace(self, seeds=seeds, penalty=np.inf)
        return replace(self, seeds=seeds, penalty=_PENALTY_OVER_SQUARED_RADIUS * squared_radius)


def _sampling_factor(n_clusters: int) -> int:
    """About how many seeds a round adds."""
    return SEEDS_PER_CLUSTER * n_clusters
