"""Each contender as a function from rows to centres, at the settings that suit it best."""

from sklearn.cluster import KMeans, MiniBatchKMeans
from threadpoolctl import ThreadpoolController

from trimstream.core._kernels.machine import cores
from trimstream.streaming import RobustKMeans

from .hard_streams import scatter
from .measuring import timed

SHAPES = [(4_000_000, 8, 10), (2_000_000, 32, 20), (500_000, 128, 50), (100_000, 768, 100)]
THREADS = sorted({1, cores()})
_CONTROLLER = ThreadpoolController()


def shapes():
    """A name, k and the stream, for each shape in both precisions."""
    for n, d, k in SHAPES:
        stream = scatter(0, n=n, d=d, k=k)
        for dtype in ("float64", "float32"):
            yield f"{n:,} × {d}, {dtype}", k, stream._replace(rows=stream.rows.astype(dtype))


def batches(rows, size):
    return (rows[start : start + size] for start in range(0, len(rows), size))


def learned(rows, k, share, batch=None, n_threads=None, seed=0):
    model = RobustKMeans(k, share, seed=seed, n_threads=n_threads)
    for part in batches(rows, batch or len(rows)):
        model.learn_many(part)
    return model


def ours(rows, k, share, batch=None, n_threads=None, seed=0, refresh=False):
    """One pass, and the first read."""
    model = learned(rows, k, share, batch, n_threads, seed)
    if refresh:
        model.refresh()
    return model.clustering


def mini_batch(rows, k, batch, n_threads, seed=0):
    model = MiniBatchKMeans(k, batch_size=batch, compute_labels=False, random_state=seed)
    with _CONTROLLER.limit(limits=n_threads):
        for part in batches(rows, batch):
            model.partial_fit(part)
    return model.cluster_centers_


def best_mini_batch(rows, k, sizes=(1024, 2048, 4096, 8192, 16384, 32768, 65536, 131072)):
    """The batch size and thread count that are fastest on these rows."""
    seconds = {}
    for n_threads in THREADS:
        for size in (size for size in sizes if size >= k):
            runs = (
                timed(lambda s=size, t=n_threads: mini_batch(rows, k, s, t))[0]
                for _ in range(1 + (k < 200))
            )
            seconds[size, n_threads] = min(runs)
            if seconds[size, n_threads] > 1.6 * min(
                s for (_, t), s in seconds.items() if t == n_threads
            ):
                break
    return min(seconds, key=seconds.get)


def kmeans(rows, k, n_threads, seed=0, n_init=1):
    with _CONTROLLER.limit(limits=n_threads):
        return KMeans(k, n_init=n_init, random_state=seed).fit(rows).cluster_centers_


def faiss_kmeans(rows, k, n_threads, seed=0, kind="Kmeans"):
    """It trains on 256 rows for each centre, and ignores the others. So does "SuperKmeans"."""
    import faiss

    faiss.omp_set_num_threads(n_threads)
    model = getattr(faiss, kind)(rows.shape[1], k, seed=seed)
    model.train(rows)
    return model.centroids


def as_dicts(rows):
    return [dict(enumerate(row)) for row in rows.tolist()]
