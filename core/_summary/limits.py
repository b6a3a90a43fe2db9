"""How much a summary may hold, and why.

A summary has three parts, and `Limits` has a number for each.

- The waiting rows are kept as they came, until there are `chunk` of them. A longer chunk spreads
  the fixed cost of seeding over more rows. But it takes memory, and each solve goes over it.
- The representatives stand for all earlier rows, and there are at most `size` of them. More of
  them keep finer detail, but each solve takes longer.
- About `sample` single rows are kept beside them, to refine the centres and to give the radius.

The `Quota` says how finely one reduction groups its points, be they the rows of a chunk or
representatives that have outgrown `size`. It draws seeds, and puts each point in a ring of distance
around the nearest. One ring of one seed is a cell, and each cell becomes one representative.

`size` comes first, and the others are mostly multiples of it. Each limit is then held between a
ceiling in bytes, so that wide rows get fewer places, and a floor, so that every cluster gets some.
Where the two conflict, the floor wins. The table of memory in docs/model.md repeats these numbers.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from .settings import N_PANES, Settings

_MIB = 2**20
_DOUBLE_BYTES = 8

# The ceiling on the values of the representatives, and also on those of a dense chunk.
_PART_BYTES = 16 * _MIB

# The representatives.

# Unless `size` is given, there are this many. A solve takes time in proportion.
_USUAL_SIZE = 8192
# For a detector, whose few clusters need only cover the rows, and for sparse rows, whose
# representatives are large.
_SMALL_SIZE = 2048
# Many clusters raise the size, so that each keeps enough representatives to show its shape. The
# extra ones are for the outliers, whose need does not depend on the count of clusters.
_AMPLE_FOR_A_CLUSTER = 32
_AMPLE_EXTRA = 256
# These are kept whatever their bytes. A reduction may keep half of them, which is four cells for a
# cluster. Clusters then share near seeds, and with fewer still they would mix with outliers.
_LEAST_FOR_A_CLUSTER = 8
_LEAST_EXTRA = 16

# A mean of sparse rows has the terms of them all, so only its largest are kept. With too few, it
# loses the words that mark its topic. With too many, distances are slow and memory grows.
_LEAST_TERMS = 256
_TERMS_FOR_A_NON_ZERO = 4
# Sparse rows count as having at least this many non-zeros, since a row costs more than its values.
_LEAST_DEPTH = 8

# The chunk. The first three are multiples of the size.

# A chunk shrinks to a quarter of the size or so, which makes later reductions cheap beside it.
_LONG_CHUNK = 32
# Wide rows do not shorten a dense chunk below this, or reducing it would hardly shrink it.
_SHORT_CHUNK = 2
# Each solve goes over the waiting rows again, so a small summary keeps few.
_SMALL_CHUNK = 4
# The ceiling on the non-zeros of a sparse chunk.
_SPARSE_CHUNK_VALUES = 2**18
# After four half-lives a row has a sixteenth of its weight, and is hardly worth holding whole.
_HALF_LIVES_IN_A_CHUNK = 4
# But each chunk has a fixed cost, which a short half-life must not bring on every few rows.
_SHORTEST_FADING_CHUNK = 1024

# The sample.

# A multiple of the size. The radius is one quantile, so it needs no rows for each cluster.
_RADIUS_SAMPLE = 3
# A multiple of the size, for a small summary. Each solve goes over the sample.
_SMALL_SAMPLE = 2
# But a small share raises it, up to the second multiple, so that this many sampled rows lie beyond
# the detector's threshold. With a handful, the flagged share would often be off by a factor of 3.
_SAMPLED_OUTLIERS = 20
_LARGEST_SMALL_SAMPLE = 10
# The mean of n rows costs about 1 / n more than the true one, so this leaves a thousandth.
_SAMPLE_FOR_A_CLUSTER = 1024
# A coded row has one byte for each value, and these for its step, owner, weight and tier.
_SAMPLED_ROW_BYTES = 8 + 4 + 8 + 1
# The ceiling on a dense sample.
_SAMPLE_BYTES = 28 * _MIB
# Thousands of clusters lift that ceiling to about this many rows for each representative. A sample
# with hardly more rows than there are representatives could add nothing to them.
_SAMPLE_FOR_A_REPRESENTATIVE = 10
# A coded sample has at most this multiple of the bytes of the representatives' values and weights,
# so a small `size` gives a small summary. The radius gets its rows even at a width of 1.
_SAMPLE_BYTES_RATIO = 4.5
# A sparse sample cannot be coded, so its ceiling is in non-zeros. Its floors keep long rows from
# leaving a cluster with a handful of sampled rows, or the radius with no tail to be read from.
_SPARSE_SAMPLE_VALUES = 2**19
_LEAST_SPARSE_SAMPLE_FOR_A_CLUSTER = 32
_LEAST_SPARSE_SAMPLE = 2048
# The floor on the sample of a pane, and of a piece of a chunk, so that none goes unseen.
LEAST_SAMPLE = 16

# The quota.

# Spare seeds make it unlikely that a cluster gets none. But every row is measured against every
# near seed, so they are few: a fixed number, and one for every few clusters, up to a cap.
_SPARE_SEEDS = 4
_CLUSTERS_FOR_A_SPARE_SEED = 4
_MOST_FURTHER_SPARE_SEEDS = 8
# Far points are scattered, so they need more seeds. They are also few, so those seeds are cheap.
_FAR_SEEDS_FOR_A_NEAR_ONE = 4
# A reduction may fill this share of the size, so that several layers fit before the next is due.
_USUAL_SHARE_OF_CELLS = 1 / 4
# It gets more if it would otherwise lack the cells for a near seed, its far seeds and their rings.
_CELLS_WANTED_FOR_A_SEED = 16
# A near seed has three rings, and as many cells again are left for the far points.
CELLS_FOR_A_NEAR_SEED = 6
# The far points gather around near and far seeds alike, in rings that can be widened until each
# seed has two. Those must fit in the half of the cells that is left.
_CELLS_FOR_ANY_SEED = 4


class Quota(NamedTuple):
    """The most that one reduction may use."""

    n_near_seeds: int  # for the first round, over all the points
    n_far_seeds: int  # for the second, over the points that the first left far from any seed
    n_cells: int  # each becomes a representative
    n_terms: int = 0  # the non-zeros that a sparse representative keeps
    n_hubs: int = 0  # for the `Cover` of the cells, or 0 if they need none


class Limits(NamedTuple):
    """The bounds on a summary. With a window, all but `chunk` hold for each pane."""

    chunk: int  # rows that wait, and are then summarised together
    size: int  # representatives
    sample: int  # sampled rows, just after they were thinned
    radius_sample: int  # as many as the radius needs; clusters that stand far apart need no more
    quota: Quota


@lru_cache(maxsize=256)
def dense_limits(settings: Settings, width: int) -> Limits:
    """The limits for dense rows of `width` features."""
    n_fitting = _rows_that_fit(width)
    if settings.small:
        size = _size(settings, _SMALL_SIZE, n_fitting)
        chunk = _SMALL_CHUNK * size
        sample = _small_sample(settings, size, width)
    else:
        size = _size(settings, _USUAL_SIZE, n_fitting)
        chunk = _dense_chunk(size, n_fitting)
        sample = _dense_sample(settings, size, width)
    return _completed(settings, chunk, size, sample, n_fitting, n_terms=0)


def sparse_limits(settings: Settings, depth: float) -> Limits:
    """The limits for sparse rows that have about `depth` non-zeros each."""
    # The depth is a running mean. Rounding it to a power of two keeps the limits steady.
    rounded_depth = 2 ** math.ceil(math.log2(max(depth, _LEAST_DEPTH)))
    return _sparse_limits(settings, rounded_depth)


def dense_bytes(settings: Settings, width: int) -> int:
    """Roughly the memory for a long stream of dense rows. It counts only their values."""
    limits = dense_limits(settings, width)
    chunk_bytes = _DOUBLE_BYTES * width * limits.chunk
    pane_bytes = (
        _DOUBLE_BYTES * width * limits.size + _sampled_bytes(settings, width) * limits.sample
    )
    n_panes = 1 if settings.window is None else N_PANES + 1  # the newest is still filling
    # A solve joins the layers of all the panes in a copy, so they count twice.
    return chunk_bytes + 2 * n_panes * pane_bytes


@lru_cache(maxsize=256)
def _sparse_limits(settings: Settings, depth: int) -> Limits:
    n_terms = max(_LEAST_TERMS, _TERMS_FOR_A_NON_ZERO * depth)
    n_fitting = _rows_that_fit(n_terms)
    size = _size(settings, _SMALL_SIZE, n_fitting)
    chunk = _sparse_chunk(size, depth)
    sample = _sparse_sample(settings.n_clusters, depth)
    return _completed(settings, chunk, size, sample, n_fitting, n_terms)


def _completed(
    settings: Settings, chunk: int, size: int, sample: int, n_fitting: int, n_terms: int
) -> Limits:
    """Adapt the three main limits to forgetting, and derive the others from them."""
    chunk = _chunk_under_forgetting(settings, chunk, size)
    if settings.window is not None:
        # The panes share the size and the sample, but each must be able to show every cluster.
        least_size = min(size, _size_for_clusters(settings.n_clusters, n_fitting))
        size = max(size // N_PANES, least_size)
        sample = max(sample // N_PANES, LEAST_SAMPLE)
    radius_sample = min(sample, _RADIUS_SAMPLE * size)
    quota = _quota(settings.n_clusters, size, n_terms)
    # A sparse hub would have the terms of a whole cluster, and each cell would hold a copy.
    is_dense = n_terms == 0
    if settings.outlier_fraction == 0 and is_dense:
        quota = quota._replace(n_hubs=settings.n_clusters)
    return Limits(chunk, size, sample, radius_sample, quota)


def _rows_that_fit(n_values: int) -> int:
    """How many rows of `n_values` doubles fit under the ceiling of one part."""
    return _PART_BYTES // (_DOUBLE_BYTES * max(n_values, 1))


def _size(settings: Settings, usual: int, n_fitting: int) -> int:
    """The size that was given. Or the usual one: less for wide rows, more for many clusters."""
    if settings.size is not None:
        return settings.size
    affordable = min(usual, n_fitting)
    return max(affordable, _size_for_clusters(settings.n_clusters, n_fitting))


def _size_for_clusters(n_clusters: int, n_fitting: int) -> int:
    """The representatives that the clusters call for: an ample number, as far as they fit."""
    ample = _AMPLE_FOR_A_CLUSTER * n_clusters + _AMPLE_EXTRA
    least = _LEAST_FOR_A_CLUSTER * n_clusters + _LEAST_EXTRA
    return max(min(ample, n_fitting), least)


def _dense_chunk(size: int, n_fitting: int) -> int:
    """A long chunk, as far as it fits."""
    # Rounded down to a power of two, it seldom changes when a few features join.
    rounded_fitting = 2 ** int(math.log2(n_fitting))
    allowed = max(rounded_fitting, _SHORT_CHUNK * size)
    return min(_LONG_CHUNK * size, allowed)


def _sparse_chunk(size: int, depth: int) -> int:
    """A long chunk, as far as its non-zeros fit."""
    allowed = max(_SPARSE_CHUNK_VALUES // depth, size)
    return min(_LONG_CHUNK * size, allowed)


def _chunk_under_forgetting(settings: Settings, chunk: int, size: int) -> int:
    """Waiting rows are held however old they are, so a summary that forgets lets fewer wait.

    A window of rows needs nothing here, since its chunks also end where its panes do.
    """
    if settings.timed:  # how many rows a span of time will bring is unknown
        return min(chunk, _SHORT_CHUNK * size)
    if settings.half_life is not None:
        n_recent = math.ceil(_HALF_LIVES_IN_A_CHUNK * settings.half_life)
        return min(chunk, max(n_recent, _SHORTEST_FADING_CHUNK))
    return chunk


def _dense_sample(settings: Settings, size: int, width: int) -> int:
    """As many rows as the radius or the centres want, as far as they fit."""
    wanted = max(_RADIUS_SAMPLE * size, _SAMPLE_FOR_A_CLUSTER * settings.n_clusters)
    value_bytes = _sampled_bytes(settings, width)
    representative_bytes = _DOUBLE_BYTES * size * (width + 1)
    relative_ceiling = int(_SAMPLE_BYTES_RATIO * representative_bytes)
    absolute_ceiling = max(_SAMPLE_BYTES, _SAMPLE_FOR_A_REPRESENTATIVE * size * width)
    # An exact sample gets as many rows as a coded one, or a small summary would have too few.
    n_in_proportion = relative_ceiling // (width + _SAMPLED_ROW_BYTES)
    return min(wanted, n_in_proportion, absolute_ceiling // (value_bytes + _SAMPLED_ROW_BYTES))


def _small_sample(settings: Settings, size: int, width: int) -> int:
    """As many rows as a detector's threshold wants, as far as they fit."""
    least = _SMALL_SAMPLE * size
    if settings.outlier_fraction == 0:  # its threshold is no quantile
        return least
    wanted = min(_SAMPLED_OUTLIERS / settings.outlier_fraction, _LARGEST_SMALL_SAMPLE * size)
    n_fitting = _SAMPLE_BYTES // (_sampled_bytes(settings, width) + _SAMPLED_ROW_BYTES)
    return max(least, min(int(wanted), n_fitting))


def _sampled_bytes(settings: Settings, width: int) -> int:
    """Those of the values of one sampled row."""
    return _DOUBLE_BYTES * width if settings.exact_sample else width


def _sparse_sample(n_clusters: int, depth: int) -> int:
    """As many rows as the centres want, as far as their non-zeros fit."""
    wanted = _SAMPLE_FOR_A_CLUSTER * n_clusters
    affordable = min(wanted, _SPARSE_SAMPLE_VALUES // depth)
    least = max(_LEAST_SPARSE_SAMPLE_FOR_A_CLUSTER * n_clusters, _LEAST_SPARSE_SAMPLE)
    return max(affordable, least)


def _quota(n_clusters: int, size: int, n_terms: int) -> Quota:
    """The seeds that the clusters want, as far as there are cells for their rings."""
    further_spares = min(n_clusters // _CLUSTERS_FOR_A_SPARE_SEED, _MOST_FURTHER_SPARE_SEEDS)
    near_wanted = n_clusters + _SPARE_SEEDS + further_spares
    far_wanted = _FAR_SEEDS_FOR_A_NEAR_ONE * near_wanted

    # A stack reduces over half the size at a time. With more cells, that might free no room.
    most_cells = size // 2
    cells_wanted = _CELLS_WANTED_FOR_A_SEED * near_wanted
    n_cells = max(int(_USUAL_SHARE_OF_CELLS * size), min(cells_wanted, most_cells))

    n_near_seeds = max(1, min(near_wanted, n_cells // CELLS_FOR_A_NEAR_SEED))
    far_allowed = n_cells // _CELLS_FOR_ANY_SEED - n_near_seeds
    n_far_seeds = max(1, min(far_wanted, far_allowed))
    return Quota(n_near_seeds, n_far_seeds, n_cells, n_terms)
