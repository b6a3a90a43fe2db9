"""The job's `--scales` and `--missing`."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.live_streams import with_glitches
from tests.helpers import blobs, dicts, in_order
from tests.recorded import cost_in, recorded
from trimstream.beam_pipelines._job import main
from trimstream.streaming import OutlierDetector, RobustKMeans

METHODS = pytest.mark.parametrize("method", ["merge", "kmeans||"])
FRAME = pd.DataFrame(blobs(900, 3) + 100, columns=["c", "a", "b"])
CENTERS = np.array([[100] * 3, [120] * 3, [140] * 3])


def job(folder, *more):
    flags = [f"--input={folder}/in*", f"--output={folder}/model", "--seed=0", "--part_size=9000"]
    return main([*flags, f"--labelled={folder}/rows", f"--rejects={folder}/bad", *more])


def labelled(folder):
    readers = {".csv": pd.read_csv, ".parquet": pd.read_parquet}
    return pd.concat(readers[path.suffix](path) for path in sorted(folder.glob("rows*")))


@METHODS
def test_a_recorded_stream_costs_what_it_would_with_the_units_given(tmp_path, method):
    rows, names, k = recorded("segments")
    rows = with_glitches(rows, one_in=400)
    frame = pd.DataFrame(rows, columns=names)
    frame.to_parquet(tmp_path / "in.parquet", row_group_size=500)
    assert job(tmp_path, f"--n_clusters={k}", f"--method={method}", "--scales=auto") == 0
    model = RobustKMeans.load(tmp_path / "model")
    assert model.scales == "auto"
    given = RobustKMeans(k, scales=model.units, seed=0)
    given.learn_many(frame)
    given.refresh()
    assert cost_in(model.units, rows, model) < 1.03 * cost_in(model.units, rows, given)
    assert labelled(tmp_path)["cluster"].tolist() == model.predict_many(frame).tolist()


@pytest.mark.parametrize("purpose", ["--detector", "--n_clusters=3"])
def test_empty_cells_are_gaps_and_text_is_still_bad(tmp_path, purpose):
    frame = FRAME.copy()
    frame.loc[:400, "a"] = np.nan
    (tmp_path / "in.csv").write_text(frame.to_csv(index=False) + "NaN,,\n1,oops,\n")
    assert job(tmp_path, purpose, "--missing=nan") == 0
    model = (OutlierDetector if purpose == "--detector" else RobustKMeans).load(tmp_path / "model")
    assert model.missing == "nan"
    scores = labelled(tmp_path)["score"]
    assert scores[:900].tolist() == pytest.approx(model.score_many(frame).tolist())
    [letters] = [path.read_text().splitlines() for path in tmp_path.glob("bad*")]
    assert [json.loads(letter)["reason"] for letter in letters] == [
        "the row has no value at all",
        "feature 'a' is 'oops', not a finite number",
    ]
    model.learn_one({"c": 100, "a": None, "b": 100})


@METHODS
def test_files_may_lack_columns_and_bring_new_ones(tmp_path, method):
    FRAME[:300][["c", "a"]].to_csv(tmp_path / "in1.csv", index=False)
    FRAME[300:600][["b", "a", "c"]].to_parquet(tmp_path / "in2.parquet")
    FRAME[600:][["b", "c"]].to_csv(tmp_path / "in3.csv", index=False)
    assert job(tmp_path, "--n_clusters=3", f"--method={method}", "--missing=absent") == 0
    model = RobustKMeans.load(tmp_path / "model")
    assert (model.missing, model.summary.total_weight) == ("absent", 900)
    assert model.clustering.features == ("c", "a", "b")
    assert in_order(model.clustering.centers) == pytest.approx(CENTERS, abs=0.5)
    rows = labelled(tmp_path)
    assert rows["cluster"].tolist() == model.predict_many(rows[["c", "a", "b"]]).tolist()


@METHODS
def test_a_key_may_start_late_in_a_file(tmp_path, method):
    rows = blobs(30_000, 3) + 100
    records = dicts(rows[:28_000, :2]) + dicts(rows[28_000:])
    (tmp_path / "in.jsonl").write_text("".join(json.dumps(x) + "\n" for x in records))
    flags = ["--n_clusters=3", f"--method={method}", "--missing=absent", "--part_size=400000"]
    assert job(tmp_path, *flags) == 0
    model = RobustKMeans.load(tmp_path / "model")
    assert model.summary.total_weight == pytest.approx(30_000)
    assert in_order(model.clustering.centers) == pytest.approx(CENTERS, abs=0.5)
    last = json.loads(max(tmp_path.glob("rows*")).read_text().splitlines()[-1])
    assert last["score"] == pytest.approx(model.score_one(records[-1]))


@pytest.mark.parametrize("flag", ["--scales=auto", "--missing=nan"])
def test_sparse_rows_and_angles_refuse_the_options(tmp_path, capsys, flag):
    (tmp_path / "in.svm").write_text("1 3:1 70000:2\n" * 9)
    assert job(tmp_path, "--n_clusters=1", flag) == 1
    assert f"do not go with {flag.split('=')[0]}" in capsys.readouterr().err
    assert job(tmp_path, "--n_clusters=1", flag, "--metric=cosine") == 1
    assert "does not go with the metric 'cosine'" in capsys.readouterr().err
