"""Records what a release offers and stores, for `test_releases.py` to hold later ones to.

With that release installed: `python -m tests.releases tests/fixtures/vN`.
"""

import importlib
import inspect
import json
import pickle
import re
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import scipy.sparse
from river import preprocessing

from tests.helpers import blobs, dicts, learned
from trimstream.core import Choice, Clustering, Summary, choose, fit
from trimstream.streaming import OutlierDetector, RobustKMeans, RobustKMeansDetector, TrimmedKMeans

NAMES = ("volts", ("axis", 2))
PROBES = blobs(12, seed=1) + 0.5
_CLI = [sys.executable, "-c", "from trimstream.streaming._cli import main; main()"]
COMMANDS = {name: [*_CLI, name] for name in ("fit", "label", "choose", "merge", "watch", "export")}
COMMANDS["job"] = [sys.executable, "-m", "trimstream.beam_pipelines"]


def parameters(function):
    """Each as text, such as "seed=None". A star marks one that only goes by keyword."""
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def surface():
    """Each public name, with its parameters."""
    found = {}
    for package in ("core", "streaming", "beam_pipelines"):
        module = importlib.import_module(f"trimstream.{package}")
        for name in module.__all__ + ["TrimmedKMeans"] * (package == "streaming"):
            value = getattr(module, name)
            found[f"{package}.{name}"] = parameters(value)
            owners = [c for c in getattr(value, "__mro__", ()) if "trimstream" in c.__module__]
            for member in {member for owner in owners for member in vars(owner)}:
                if not member.startswith("_"):
                    own = getattr(value, member)
                    found[f"{package}.{name}.{member}"] = parameters(own) if callable(own) else []
    return dict(sorted(found.items()))


def flags(command):
    text = subprocess.check_output([*COMMANDS[command], "--help"], text=True)
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text)))


def observed(thing):
    """What a user sees of a stored object, as numbers."""
    if isinstance(thing, Choice):
        return thing.costs.ravel().tolist()
    if isinstance(thing, Summary):
        return [thing.total_weight]
    if isinstance(thing, Clustering):
        return [*thing.score(PROBES).tolist(), *thing.predict(PROBES).tolist()]
    if isinstance(thing, TrimmedKMeans):
        return [*thing.transform(PROBES).ravel().tolist(), *thing.predict(PROBES).tolist()]
    seen = [thing.score_one(x) for x in dicts(PROBES, NAMES)]
    if isinstance(thing, RobustKMeans):
        seen += [*map(thing.predict_one, dicts(PROBES, NAMES)), thing.summary.total_weight]
    return seen


def in_a_live_loop(thing):
    """If it takes gaps, every seventh row has one."""
    for position, x in enumerate(dicts(blobs(700), NAMES)):
        if thing.missing and position % 7 == 3:
            x["volts"] = None
        thing.score_one(x)
        thing.learn_one(x)
    return thing


def stored():
    def model(**options):
        return RobustKMeans(3, 0.04, seed=0, size=24, **options)

    things = {
        "plain": model(),
        "half-life": model(half_life=500),
        "window": model(window=800),
        "scaled": model(scales={"volts": 2.0}, on_invalid="skip"),
        "pipeline": preprocessing.StandardScaler() | RobustKMeansDetector(model()),
    }
    for thing in things.values():
        learned(thing, dicts(blobs(1560), NAMES))
    things |= {
        "started": learned(model(init=[[40, 40], [0, 0], [20, 20]]), dicts(blobs(900), NAMES)),
        "detector": learned(OutlierDetector(window=160, seed=0), dicts(blobs(400), NAMES)),
        "timed": model(half_life=timedelta(minutes=5)),
        "estimator": TrimmedKMeans(3, random_state=0).fit(blobs(99)),
    }
    for second, x in enumerate(dicts(blobs(900), NAMES)):
        things["timed"].learn_one(x, t=second)
    things |= {
        "live": in_a_live_loop(model(half_life=100)),
        "units-and-gaps": in_a_live_loop(model(scales="auto", missing="absent", window=800)),
        "ordered-detector": in_a_live_loop(OutlierDetector(ordered=True, missing="nan", seed=0)),
        "covered": learned(RobustKMeans(3, 0, seed=0, size=24), dicts(blobs(1560), NAMES)),
    }
    words = things["sparse-summary"] = Summary(3, 0.04, 24, 0, metric="cosine")
    words.add(scipy.sparse.hstack([np.abs(blobs(300)), scipy.sparse.eye_array(300, 2**20)]))
    summary = Summary(6, 0.04, 48, 0)
    summary.add(blobs(1560))
    things |= {"summary": summary, "choice": choose(summary), "clustering": summary.solve(3)}
    return things | {"cityblock": fit(blobs(99), 3, seed=0, metric="cityblock")}


if __name__ == "__main__":
    folder, seen = Path(sys.argv[1]), {}
    folder.mkdir(exist_ok=True)
    for name, thing in stored().items():
        seen[name] = observed(thing)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        if hasattr(thing, "to_bytes"):
            (folder / f"{name}.trim").write_bytes(thing.to_bytes())
        elif name == "clustering":
            thing.save(folder / f"{name}.trim")
    record = {"names": surface(), "flags": {name: flags(name) for name in COMMANDS}, "seen": seen}
    (folder / "record.json").write_text(json.dumps(record) + "\n")
