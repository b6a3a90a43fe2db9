"""The paper's section "Experiments", with its settings, and with our two defaults added."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from trimstream.core import fit, trimmed_cost

from .measuring import PICTURES, available, table
from .quality import one_pass
from .real_streams import PAPER_CASES

SEEDS = range(10)
LADDER = np.geomspace(1, 1e10, 10).tolist()
PENALTIES = "k-means++ with penalties"


def settings(k):
    """The method and the knobs of each of the paper's six algorithms."""
    return {
        "Lloyd": ("lloyd", {}),
        "k-means++": ("kmeans++", {}),
        PENALTIES: ("penalty", {"penalties": LADDER}),
        "Metropolis": ("metropolis", {"penalties": LADDER, "n_seeds": k, "n_steps": 100}),
        "distributed": (
            "distributed",
            {"penalties": LADDER, "n_parts": 10, "n_seeds": 2 * k, "n_steps": 0},
        ),
        "local search": ("local-search", {"penalties": LADDER, "n_steps": k}),
    }


def costs(rows, k, share, seed):
    found = {
        name: fit(rows, k, share, method, seed=seed, n_iterations=10, **knobs)
        for name, (method, knobs) in settings(k).items()
    }
    found["default fit"] = fit(rows, k, share, seed=seed)
    found["one pass"] = one_pass(rows, k, share, seed)
    return {name: trimmed_cost(rows, own.centers, share) for name, own in found.items()}


def draw(name, counts, curves):
    figure = Figure(figsize=(8, 4.5), dpi=110, layout="constrained")
    axes = figure.subplots()
    for (method, curve), marker in zip(curves.items(), "osv^D*x+", strict=True):
        axes.plot(counts, curve, marker=marker, markersize=5, linewidth=1, label=method)
    axes.set(
        title=name, xlabel="clusters, k", ylabel="mean trimmed cost", yscale="log", xticks=counts
    )
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(PICTURES / f"paper-{name}.png")


def main(folder):
    curves, counts = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for case, rows in available(PAPER_CASES, folder):
        runs = [costs(rows, case.n_clusters, case.outlier_fraction, seed) for seed in SEEDS]
        counts[case.name].append(case.n_clusters)
        for method in runs[0]:
            curves[case.name][method].append(np.mean([run[method] for run in runs]))
        print(f"measured {case.name}, k = {case.n_clusters}", flush=True)
    lines = defaultdict(list)
    for name, own in curves.items():
        draw(name, counts[name], own)
        for method, curve in own.items():
            ratios = np.divide(curve, own[PENALTIES])
            lines[method].append(f"{ratios.mean():.2f} ({ratios.min():.2f} to {ratios.max():.2f})")
    table(
        ["cost over penalties: mean (range) over k", *curves], ([m, *c] for m, c in lines.items())
    )
