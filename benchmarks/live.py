"""The live loop on real streams: each row is labelled and then learned, beside river's models."""

import time
from functools import partial
from itertools import product
from statistics import geometric_mean

import numpy as np
from river import cluster, preprocessing
from sklearn.metrics import adjusted_mutual_info_score

from trimstream.streaming import RobustKMeans

from .live_streams import available_streams, classes_of, standardised
from .measuring import alternating, table, timed
from .peers import as_dicts

MEMORIES = {
    "no forgetting": {},
    "`half_life=100`": {"half_life": 100},
    "`half_life=1000`": {"half_life": 1000},
    "`window=1000`": {"window": 1000},
}
_WARM_UP = 200  # rows that the live cost leaves out
_KEPT_SHARE = 0.95
_BLOCK = 1000  # rows, in which labels are compared with classes
# Two of the peers take milliseconds for a row, so all five models are compared on fewer rows.
_PEERS_ROWS = 4000
_PATIENCE = 8.0  # seconds, after which a setting is given up


def live_loop(make, dicts):
    model = make()
    model.learn_one(dicts[0])  # `STREAMKMeans` cannot predict before that
    for x in dicts[1:]:
        model.predict_one(x)
        model.learn_one(x)


def learning_alone(make, dicts):
    model = make()
    for x in dicts:
        model.learn_one(x)


def scaled_kmeans(k):
    return preprocessing.StandardScaler() | cluster.KMeans(k, seed=0)


def speed_ups(loop, dicts, peer, k, **options):
    """Our rate over the peer's, for each memory."""
    runs = {"peer": partial(loop, peer, dicts)}
    for name, memory in MEMORIES.items():
        runs[name] = partial(loop, partial(RobustKMeans, k, seed=0, **memory, **options), dicts)
    seconds = alternating(runs, repeats=3)
    return [seconds["peer"] / seconds[name] for name in MEMORIES]


def print_speed_ups(title, lines):
    table([title, *MEMORIES], lines)
    ratios = [ratio for _, *own in lines for ratio in own]
    print(f"\ngeometric mean {geometric_mean(ratios):.2f}, lowest {min(ratios):.2f}")


def microseconds(rows, k, memory):
    """The median, the 99.9th percentile and the longest of the rows' times."""
    model = RobustKMeans(k, seed=0, **memory)
    seconds = []
    for x in as_dicts(rows):
        start = time.perf_counter()
        model.predict_one(x)
        model.learn_one(x)
        seconds.append(time.perf_counter() - start)
    return 1e6 * np.quantile(seconds, [0.5, 0.999, 1])


def pauses_line(case, rows):
    each = [microseconds(standardised(rows), case.n_clusters, own) for own in MEMORIES.values()]
    return case.name, *np.max(each, axis=0).tolist()


def on_arrival(model, rows):
    """Each row's label, and its squared distance from that centre. None if it takes too long."""
    options = {"nearest": True} if isinstance(model, RobustKMeans) else {}
    labels = []
    distances = []
    deadline = time.perf_counter() + _PATIENCE
    for x in as_dicts(rows):
        label = model.predict_one(x, **options) if labels else -1
        center = model.centers.get(label, {})
        labels.append(label)
        distances.append(sum((value - center.get(name, 0.0)) ** 2 for name, value in x.items()))
        model.learn_one(x)
        if time.perf_counter() > deadline:
            return None
    return np.array(labels), np.array(distances)


def live_cost(distances):
    """The mean squared distance on arrival, without the first rows and the worst."""
    judged = np.sort(distances[_WARM_UP:])
    return float(judged[: int(_KEPT_SHARE * len(judged))].mean())


def agreement(labels, classes):
    """The mean adjusted mutual information, over the blocks that have several classes."""
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(labels), _BLOCK)]
    mixed = [block for block in blocks if len(set(classes[block])) > 1]
    scores = [adjusted_mutual_info_score(classes[block], labels[block]) for block in mixed]
    return float(np.mean(scores)) if scores else None


def contenders(k, width):
    """For each model, the settings that it may choose from."""
    halflives = 0.02, 0.1, 0.5
    radii = [share * width**0.5 for share in (0.25, 0.5, 1.0)]  # standardised rows spread as √d
    return {
        "trimstream": [partial(RobustKMeans, k, seed=0, **own) for own in MEMORIES.values()],
        "`KMeans`": [
            partial(cluster.KMeans, k, halflife, sigma=sigma, seed=0)
            for halflife, sigma in product(halflives, (0.1, 1))
        ],
        "`STREAMKMeans`": [
            partial(cluster.STREAMKMeans, max(10, 2 * k), k, halflife=halflife, sigma=0.1, seed=0)
            for halflife in halflives
        ],
        "`CluStream`": [
            partial(cluster.CluStream, k, count, halflife=halflife, sigma=0.1, seed=0)
            for count, halflife in product((3 * k, 10 * k), (0.5, 0.9))
        ],
        "`DBSTREAM`": [partial(cluster.DBSTREAM, radius) for radius in radii],
    }


def at_its_best(settings, rows, classes, has_k_centers):
    """Microseconds a row and the cost at the cheapest setting, and the best agreement of any."""
    outcomes = {make: on_arrival(make(), rows) for make in settings}
    finished = {make: outcome for make, outcome in outcomes.items() if outcome is not None}
    if not finished:
        return "too slow", "", ""
    costs = {make: live_cost(distances) for make, (_, distances) in finished.items()}
    scores = {make: agreement(labels, classes) for make, (labels, _) in finished.items()}
    best_agreeing = max(scores, key=lambda make: scores[make] or 0.0)
    chosen = min(costs, key=costs.get) if has_k_centers else best_agreeing

    seconds, _ = timed(partial(live_loop, chosen, as_dicts(rows)))
    score = scores[best_agreeing]
    cost = costs[chosen] if has_k_centers else ""
    return 1e6 * seconds / len(rows), cost, "" if score is None else f"{score:.2f}"


def peer_lines(streams, folder):
    for case, rows in streams:
        rows = standardised(rows)[:_PEERS_ROWS]
        classes = classes_of(case.name, folder)[: len(rows)]
        for name, settings in contenders(case.n_clusters, rows.shape[1]).items():
            yield case.name, name, *at_its_best(settings, rows, classes, name != "`DBSTREAM`")


def main(folder):
    streams = list(available_streams(folder))
    if not streams:
        return
    both, alone, automatic = [], [], []
    for case, rows in streams:
        k = case.n_clusters
        dicts = as_dicts(standardised(rows))
        kmeans = partial(cluster.KMeans, k, seed=0)
        both.append([case.name, *speed_ups(live_loop, dicts, kmeans, k)])
        alone.append([case.name, *speed_ups(learning_alone, dicts, kmeans, k)])
        scaled = partial(scaled_kmeans, k)
        ratios = speed_ups(live_loop, as_dicts(rows), scaled, k, scales="auto")
        automatic.append([case.name, *ratios])
    print_speed_ups("over `KMeans`", both)
    print_speed_ups("`learn_one` alone", alone)
    print_speed_ups('`scales="auto"`, over `StandardScaler() \\| KMeans`', automatic)
    header = ["µs for a row, at worst of the memories", "median", "99.9th percentile", "longest"]
    table(header, (pauses_line(*stream) for stream in streams))
    table(["stream", "model", "µs a row", "live cost", "agreement"], peer_lines(streams, folder))
