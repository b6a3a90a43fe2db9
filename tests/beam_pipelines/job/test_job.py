import gzip
import json
import os
import zlib
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import bags, blobs, dicts, learned
from trimstream.beam_pipelines._job import main
from trimstream.streaming import OutlierDetector, RobustKMeans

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


@pytest.mark.parametrize(
    "flags",
    [
        "--input d/rows-00000-of-00001.jsonl --rejects d/rows",
        "--input d/rows-00000-of-00001.jsonl --labelled link/rows",
        "--input link --labelled d/../d/rows",
        "--input d --labelled out/p --rejects ./out/p",
        "--input d --rejects out/p --output out/p-00000-of-00001.jsonl",
    ],
)
def test_no_output_lands_on_an_input_or_on_another(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.chdir(tmp_path)
    os.mkdir("d"), os.symlink("d", "link")
    (path := Path("d/rows-00000-of-00001.jsonl")).write_text(text := '{"a": 1}\n')
    assert main(["--n_clusters=1", "--output=model", *flags.split()]) == 1
    assert "also uses it" in capsys.readouterr().err
    assert path.read_text() == text and sorted(os.listdir()) == ["d", "link"]


def test_a_second_run_does_not_learn_the_firsts_output(tmp_path):
    FRAME[:99].to_csv(tmp_path / "in.csv", index=False)
    assert [job(tmp_path, f"--labelled={tmp_path}/in-labelled") for _ in "12"] == [0, 1]


def test_every_word_counts(tmp_path, capsys):
    for name in "ab":
        FRAME[:50].to_csv(tmp_path / f"{name}.csv", index=False)
    flags = [
        "--input",
        f"{tmp_path}/a.csv",
        f"{tmp_path}/b.csv",
        "--n-clusters=3",
        f"--output={tmp_path}/m",
    ]
    assert main([*flags, "--outlier-fraction", "0.2", "--direct_num_workers", "1"]) == 0
    model = RobustKMeans.load(tmp_path / "m")
    assert (model.summary.total_weight, model.outlier_fraction) == (100, 0.2)
    for word in "--outliers=0.2", "stray":
        assert main([*flags, word]) == 1
        assert word.split("=")[0] in capsys.readouterr().err


def test_a_folder_is_read_and_what_holds_no_rows_is_passed_over(tmp_path):
    (folder := tmp_path / "parts").mkdir()
    FRAME[:0].to_parquet(folder / "0.parquet"), FRAME[:50].to_parquet(folder / "1.parquet")
    (folder / "2.csv.gz").write_bytes(gzip.compress(b""))
    (folder / ".1.parquet.crc").write_bytes(b"crc\0\0\0\0\0\1")
    assert main([f"--input={folder}", "--n_clusters=3", f"--output={tmp_path}/m"]) == 0
    assert RobustKMeans.load(tmp_path / "m").summary.total_weight == 50


def test_a_backfilled_detector_goes_on_live(tmp_path):
    FRAME.to_csv(tmp_path / "in.csv", index=False)
    flags = [f"--input={tmp_path}/in.csv", f"--output={tmp_path}/d", f"--labelled={tmp_path}/rows"]
    assert main([*flags, "--detector", "--part_size=90000"]) == 0
    labels = pd.concat(map(pd.read_csv, tmp_path.glob("rows*")))["cluster"]
    assert (labels == -1).mean() == pytest.approx(0.05, abs=0.015)
    detector = learned(OutlierDetector.load(tmp_path / "d"), dicts(blobs(99)))
    assert detector.score_one({"a": 20, "b": 20}) < 1 < detector.score_one({"a": 20, "b": 30})


def test_sparse_files_by_angle(tmp_path):
    rows, topics = bags(3000)
    pairs = (" ".join(f"{zlib.crc32(word.encode()) % 2**20}:1" for word in x) for x in rows)
    (tmp_path / "in.svm").write_text(
        "".join(f"{t} {p}\n" for t, p in zip(topics, pairs, strict=True))
    )
    assert job(tmp_path, "--n_clusters=4", "--metric=cosine", f"--labelled={tmp_path}/rows") == 0
    found = pd.concat(map(pd.read_csv, tmp_path.glob("rows*"))).query("cluster >= 0")
    assert len(found) > 2700 and len(found.groupby(["label", "cluster"])) == 4


def test_it_says_how_many_rows_it_learned(tmp_path, capsys):
    (tmp_path / "in.csv").write_text(FRAME.to_csv(index=False) + "1,oops,r\n")
    assert job(tmp_path) == 0
    assert "6,000 rows learned, 1 skipped" in capsys.readouterr().err


def test_an_output_below_a_file_is_refused_at_once(tmp_path, capsys):
    FRAME.to_csv(tmp_path / "in.csv", index=False), (tmp_path / "out").write_text("mine")
    assert job(tmp_path) == 1
    assert "there is no folder" in capsys.readouterr().err
