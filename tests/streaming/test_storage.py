import os
import pickle
import stat
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import blobs, dicts, learned
from trimstream.core import Summary
from trimstream.streaming import RobustKMeans

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("memory", [{}, {"half_life": 300}, {"window": 900}, {"scales": {"a": 3}}])
@pytest.mark.parametrize("way", ["file", "pickle"])
def test_a_restored_model_continues_exactly(tmp_path, way, memory):
    rows = dicts(blobs(3000))
    rows[1234:] = [{**x, ("n", "gram"): 1, 7: 2} for x in rows[1234:]]
    live = RobustKMeans(3, size=32, **memory)
    for x in rows[:1235]:
        live.predict_one(x)
        live.learn_one(x)
    live.save(tmp_path / "model")
    twin = (
        RobustKMeans.load(tmp_path / "model") if way == "file" else pickle.loads(pickle.dumps(live))
    )
    assert repr(twin) == repr(live.clone({"half_life": twin.half_life, "scales": twin.scales}))
    for x in rows[1235:]:
        assert twin.score_one(x) == live.score_one(x)
        twin.learn_one(x)
        live.learn_one(x)
    assert twin.to_bytes() == live.to_bytes()


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    model, path = RobustKMeans(), tmp_path / "model"
    model.save(path)
    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        learned(model, [{"a": 1}]).save(path)
    assert RobustKMeans.load(path).centers == {}
    assert list(tmp_path.iterdir()) == [path]


def test_the_wrong_kind_of_file_is_named(tmp_path):
    (tmp_path / "pickled").write_bytes(pickle.dumps(RobustKMeans()))
    with pytest.raises(ValueError, match="pickled: not a trimstream file"):
        RobustKMeans.load(tmp_path / "pickled")
    with pytest.raises(ValueError, match="a saved summary, not a model"):
        RobustKMeans.from_bytes(Summary(2).to_bytes())
    with pytest.raises(ValueError, match="cannot save the feature name b'raw'"):
        learned(RobustKMeans(), [{b"raw": 1}]).to_bytes()


def test_files_of_format_version_1_still_open():
    model = RobustKMeans.load(FIXTURES / "v1/large-model.trim")
    assert (model.window, model.scales, model.n_skipped) == (4000, {"b": 2.0}, 1)
    assert model.summary.total_weight == 4234
    assert sorted(round(center["b"]) for center in model.centers.values()) == [0, 20, 40]
    learned(model, dicts(blobs(5000) + 100)).refresh()
    assert sorted(round(center["b"]) for center in model.centers.values()) == [100, 120, 140]
    summary = Summary.from_bytes((FIXTURES / "v1/large-summary.trim").read_bytes())
    assert summary.total_weight == 2200
    assert sorted(summary.solve().centers[:, 0].round()) == [0, 20, 40]


def test_a_draft_is_never_more_open_than_the_old_file(tmp_path, monkeypatch):
    path, modes = tmp_path / ("模" * 82), []
    RobustKMeans().save(path)
    path.chmod(0o640)
    monkeypatch.setattr(os, "fsync", lambda descriptor: modes.append(os.fstat(descriptor).st_mode))
    RobustKMeans().save(path)
    assert [stat.S_IMODE(modes[0]), stat.S_IMODE(path.stat().st_mode)] == [0o600, 0o640]
    assert stat.S_ISDIR(modes[1])


@pytest.mark.parametrize("name", [np.datetime64(1, "ns"), np.timedelta64(1, "ns"), ("a", b"b")])
def test_a_name_that_would_change_is_refused(name):
    with pytest.raises(ValueError, match="cannot save the feature name"):
        learned(RobustKMeans(), [{name: 1}]).to_bytes()
