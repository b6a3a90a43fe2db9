"""Programs that were written against a release keep working, and what it stored opens whole."""

import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import pytest

from tests import releases
from tests.helpers import blobs, dicts, in_order
from trimstream.core import Clustering, Summary
from trimstream.streaming import OutlierDetector, RobustKMeans

RECORDS = {
    path.parent: json.loads(path.read_text())
    for path in Path(__file__).parent.glob("fixtures/*/record.json")
}
FILES = [
    path
    for folder, record in RECORDS.items()
    for name in record["seen"]
    for path in folder.glob(f"{name}.*")
]


def opened(path):
    if path.suffix == ".pickle":
        return pickle.loads(path.read_bytes())
    if path.stem.endswith("summary"):
        return Summary.from_bytes(path.read_bytes())
    if path.stem.endswith("detector"):
        return OutlierDetector.load(path)
    return (Clustering if path.stem == "clustering" else RobustKMeans).load(path)


def test_every_name_keeps_its_parameters():
    now = releases.surface()
    for record in RECORDS.values():
        for name, old in record["names"].items():
            positional = [parameter for parameter in old if not parameter.startswith("*")]
            assert now[name][: len(positional)] == positional, name
            assert set(old) <= set(now[name]), name


@pytest.mark.parametrize("command", releases.COMMANDS)
def test_every_flag_stays(command):
    now = set(releases.flags(command))
    assert all(set(record["flags"].get(command, ())) <= now for record in RECORDS.values())


@pytest.mark.parametrize("path", sorted(FILES), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_what_was_stored_opens_whole_and_goes_on(path):
    thing, seen = opened(path), RECORDS[path.parent]["seen"][path.stem]
    assert releases.observed(thing) == pytest.approx(seen)
    assert releases.observed(pickle.loads(pickle.dumps(thing))) == pytest.approx(seen)
    if isinstance(thing, RobustKMeans | OutlierDetector):
        for x in dicts(blobs(900, seed=2), releases.NAMES):
            thing.learn_one(x, t=1000 if path.stem == "timed" else None)
        if not getattr(thing, "ordered", False):  # an ordered detector takes in no other
            thing.merge(opened(path))
        assert thing.score_one(dict.fromkeys(releases.NAMES, 500)) > 1
    if isinstance(thing, RobustKMeans):
        found = RobustKMeans.from_bytes(thing.to_bytes()).clustering
        assert in_order(found.centers)[:, 0] == pytest.approx([0, 20, 40], abs=1.5)
    if path.stem == "sparse-summary":
        assert thing.solve().centers.shape == (3, 2**20 + 2)
    elif isinstance(thing, Summary):
        assert in_order(thing.solve(3).centers)[:, 0] == pytest.approx([0, 20, 40], abs=1)


def test_new_pickles_name_no_private_module():
    for thing in releases.stored().values():
        texts = (text for _, text, _ in pickletools.genops(pickle.dumps(thing)))
        modules = {text for text in texts if isinstance(text, str) and "trimstream" in text}
        assert modules and modules <= {"trimstream.core", "trimstream.streaming"}


def test_sparse_centres_that_version_2_pickled_open_in_a_new_process():
    pickled = b"ctrimstream.streaming._clusters\nSparseCenter\n(tR."
    code = f"import pickle; print(pickle.loads({pickled!r})['absent'])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "0.0\n"
