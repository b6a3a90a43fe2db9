"""`--scales auto`, `--standardise` and `--missing`, and the commands that follow a saved model."""

import io
import json
import subprocess
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.helpers import COMMAND, blobs
from trimstream.streaming import OutlierDetector, RobustKMeans

COMPLETE = pd.DataFrame(blobs(900, width=3) * [1, 1000, 0.001], columns=["a", "b", "c"])
# Every third row has one gap, in each column by turns.
GAPPY = COMPLETE.mask(np.arange(900)[:, None] % 9 == [0, 3, 6])
BOTH = "-k 3 --seed 0 --scales auto --missing nan"


@pytest.fixture(autouse=True)
def _gappy_file(run):
    GAPPY.to_csv("gappy.csv", index=False)


def table_of(output):
    return pd.read_csv(io.StringIO(output.out))


def test_fit_gives_what_the_model_gives(run):
    report = json.loads(run(f"fit gappy.csv {BOTH} --json --plot picture.png").out)
    model = RobustKMeans(3, seed=0, scales="auto", missing="nan")
    model.learn_many(GAPPY)
    model.refresh()
    assert (report["rows"], report["skipped"]) == (900, 0)
    assert_allclose(report["centers"], model.clustering.centers)
    assert_allclose(report["units"], list(model.units.values()))

    lines = run(f"fit gappy.csv {BOTH}").out.splitlines()
    [unit_line] = [line.split() for line in lines if line.split()[0] == "unit"]
    printed = [float(cell.replace(",", "")) for cell in unit_line[1:]]
    assert_allclose(printed, report["units"], rtol=1e-3)


def test_the_other_commands_follow_the_saved_model(run):
    run(f"fit gappy.csv {BOTH} -k 6 --save model")
    run("export model -o export")
    labels = RobustKMeans.load("model").predict_many(GAPPY).tolist()
    for saved in ("model", "export"):
        assert table_of(run(f"label {saved} gappy.csv"))["cluster"].tolist() == labels
    assert json.loads(run("choose model --json").out)["n_clusters"] == 3
    run("merge model model -o merged")
    assert json.loads(run("fit gappy.csv --resume merged --json").out)["rows"] == 900


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("--missing nan", "--missing absent", "--missing is absent, but model has nan"),
        ("", "--scales auto", "--scales is auto, but model has None"),
        ("--standardise", "--scales auto", "model has fixed scales"),
        ("--scales auto", "--standardise", "model is without it"),
        ("--scales auto", "--scales auto --standardise", "but not both"),
    ],
)
def test_a_conflict_is_refused(run, first, second, message):
    run(f"fit rows.csv -k 3 {first} --save model")
    assert message in run(f"fit rows.csv --resume model {second}", status=1).err


def test_standardise_fixes_the_units_of_auto_also_from_a_pipe(run):
    units = json.loads(run(f"fit gappy.csv {BOTH} --json").out)["units"]
    options = "-k 3 --standardise --missing nan --save"
    run(f"fit gappy.csv {options} from-file")
    command = [*COMMAND, "fit", "-", *options.split(), "from-pipe"]
    subprocess.run(command, input=GAPPY.to_csv(index=False), text=True, check=True)
    for name in ("from-file", "from-pipe"):
        assert RobustKMeans.load(name).scales == pytest.approx(dict(zip("abc", units, strict=True)))


@pytest.mark.parametrize(
    ("part", "missing"),
    [(COMPLETE.assign(b=np.nan), "nan"), (COMPLETE.drop(columns="b"), "absent")],
)
@pytest.mark.parametrize("files", ["part.csv gappy.csv", "gappy.csv part.csv"])
def test_a_file_without_a_sensor_pulls_no_centre_to_zero(run, files, part, missing):
    part.to_csv("part.csv", index=False)
    run(f"fit {files} -k 3 --seed 0 --scales auto --missing {missing} --save model")
    centers = RobustKMeans.load("model").centers.values()
    assert_allclose(sorted(center["b"] for center in centers), [0, 20_000, 40_000], atol=500)


def test_a_column_that_never_has_a_value_gets_a_note(run):
    GAPPY.assign(dead=np.nan).to_csv("dead.csv", index=False)
    assert "mean little: 'dead'" in run(f"fit dead.csv {BOTH}").err


def test_watch_scores_rows_by_the_values_that_they_have(run):
    odd = pd.DataFrame({"a": [400, None], "b": np.nan, "c": np.nan})
    pd.concat([GAPPY, odd]).to_csv("odd.csv", index=False)
    scored = table_of(run("watch odd.csv --missing nan --seed 0 --save detector"))
    assert scored["score"].isna().tolist() == [False] * 901 + [True]
    assert (scored["outlier"][900], scored["blame"][900]) == (True, "a")
    assert OutlierDetector.load("detector").missing == "nan"
    assert table_of(run("label detector gappy.csv"))["score"].notna().all()


@pytest.mark.parametrize(("command", "new"), [("fit", BOTH), ("watch", "--missing nan")])
def test_the_time_column_is_saved(run, command, new):
    GAPPY.assign(at=np.arange(900) * 60, w=2).to_csv("timed.csv", index=False)
    run(f"{command} timed.csv {new} --time at --weight w --half-life 1d --save model")
    run(f"{command} timed.csv --resume model --weight w")
    assert "no column 'at'" in run(f"{command} gappy.csv --resume model", status=1).err


@pytest.mark.parametrize("half_life", [None, timedelta(days=1)])
def test_a_models_time_key_is_no_feature(run, half_life):
    frame = COMPLETE.assign(at=np.arange(900) * 60)
    frame.to_json("timed.jsonl", orient="records", lines=True)
    model = RobustKMeans(3, half_life=half_life, time="at")
    model.learn_many(frame)
    model.save("model")
    output = run("fit timed.jsonl --resume model --json")
    assert (json.loads(output.out)["features"], output.err) == (["a", "b", "c"], "")
