import gzip
import json

import pandas as pd
import pytest

from tests.helpers import blobs
from trimstream.beam_pipelines._job import main
from trimstream.streaming import RobustKMeans

FRAME = pd.DataFrame(blobs(6000), columns=["a", "b"]).assign(id=[f"r{i}" for i in range(6000)])


def job(folder, *more):
    flags = [f"--input={folder}/in*", "--n_clusters=3", f"--output={folder}/out/model"]
    return main([*flags, "--seed=0", "--part_size=9000", *more])


@pytest.mark.parametrize("method", ["merge", "kmeans||"])
def test_mixed_files_give_a_model_that_goes_on_learning(tmp_path, method):
    FRAME[:2000].to_csv(tmp_path / "in1.csv", index=False, encoding="utf-8-sig")
    FRAME[2000:4000][["id", "b", "a"]].to_parquet(tmp_path / "in2.parquet", row_group_size=300)
    text = FRAME[4000:].to_csv(index=False) + "1,oops,r6000\n"
    (tmp_path / "in3.csv.gz").write_bytes(gzip.compress(text.encode()))
    outputs = f"--labelled={tmp_path}/out/rows", f"--rejects={tmp_path}/out/bad"
    assert job(tmp_path, f"--method={method}", *outputs) == 0

    model = RobustKMeans.load(tmp_path / "out/model")
    assert model.summary.total_weight == 6000
    paths = sorted(tmp_path.glob("out/rows*"))
    assert len(paths) > 10
    rows = pd.concat(pd.read_csv(p) if p.suffix == ".csv" else pd.read_parquet(p) for p in paths)
    assert rows["id"].tolist() == [f"r{i}" for i in range(6001)]
    assert rows["cluster"][:-1].tolist() == model.predict_many(FRAME[["a", "b"]]).tolist()
    [letter] = [json.loads(path.read_text()) for path in tmp_path.glob("out/bad*")]
    assert (letter["line"], letter["cells"]["id"]) == (2002, "r6000")
    assert letter["reason"] == "feature 'b' is 'oops', not a finite number"

    model.learn_one({"a": 0, "b": 0})
    assert model.summary.total_weight == 6001
    assert sorted(round(center["a"]) for center in model.centers.values()) == [0, 20, 40]


def test_a_rerun_leaves_no_stale_file_and_never_overwrites_its_input(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flags = ["--input=*.csv", "--n_clusters=1", "--rejects=bad", "--output=model"]
    for text, n_files in ('a,b\n1,2\n3,"4\n5,6\n', 1), ("a,b\n1,2\n", 0):
        (tmp_path / "in.csv").write_text(text)
        assert main(flags) == 0
        assert len(list(tmp_path.glob("bad*"))) == n_files
    assert main([*flags, "--output=in.csv"]) == 1
    (tmp_path / "bad-00000-of-00007.jsonl").touch()
    assert main(flags) == 1
    assert "from a run with other parts" in capsys.readouterr().err


def test_faults_stop_the_job_before_it_starts(tmp_path, capsys):
    assert job(tmp_path) == 1
    assert "no file with rows matches" in capsys.readouterr().err
    FRAME.to_csv(tmp_path / "in1.csv", index=False)
    FRAME[["a"]].to_csv(tmp_path / "in2.csv", index=False)
    assert job(tmp_path) == 1
    assert "in2.csv: has no column 'b'" in capsys.readouterr().err
