"""A backfill from Parquet files with bad rows, and what must hold after it on any runner."""

import json

import numpy as np
import pandas as pd

from benchmarks.hard_streams import scatter, trimmed_cost
from trimstream.beam_pipelines._job import pipeline
from trimstream.streaming import RobustKMeans

N_ROWS = 160_000
N_PARTS = 8
BAD_IDS = list(range(0, N_ROWS, 4001))  # some in every part
N_GOOD = N_ROWS - len(BAD_IDS)
FEATURES = [f"x{column}" for column in range(16)]
N_CLUSTERS = 12
SHARE = 0.02


def write_input(folder):
    """Write the files, and return the job's flags."""
    frame = pd.DataFrame(scatter(0, n=N_ROWS).rows, columns=FEATURES)
    frame.loc[BAD_IDS, FEATURES] = np.nan
    frame["id"] = frame.index.astype(str)
    (folder / "in").mkdir()
    for number, positions in enumerate(np.array_split(frame.index, N_PARTS)):
        path = folder / "in" / f"{number}.parquet"
        frame.loc[positions].to_parquet(path, index=False, row_group_size=5000)
    return [
        f"--input={folder}/in",
        f"--n_clusters={N_CLUSTERS}",
        f"--outlier_fraction={SHARE}",
        f"--output={folder}/out/model",
        f"--labelled={folder}/out/rows",
        f"--rejects={folder}/out/bad",
    ]


def raise_error():
    raise RuntimeError("the worker is lost")


def fail_once(monkeypatch, folder, step, failure):
    """Call `failure` on a worker, when it has done all the work of a step on one of the parts.

    The part's output file is then written, but its bundle has not ended.
    """
    work = getattr(pipeline, step)
    marker = folder / f"failed in {step}"

    def failing(part, *arguments):
        blocks = list(work(part, *arguments) or ())
        if part.number == N_PARTS // 2 and not marker.exists():
            marker.touch()
            failure()
        return blocks

    monkeypatch.setattr(pipeline, step, failing)
    return marker


def check_outputs(folder):
    """Each row counts once, the model is as good as one process's, and it goes on learning."""
    out = folder / "out"
    assert len(list(out.iterdir())) == 1 + 2 * N_PARTS  # so no draft is left
    model = RobustKMeans.load(out / "model")
    assert model.summary.total_weight == N_GOOD

    lines = [line for path in sorted(out.glob("bad*")) for line in path.read_text().splitlines()]
    assert [int(json.loads(line)["cells"]["id"]) for line in lines] == BAD_IDS
    labelled = pd.concat(map(pd.read_parquet, sorted(out.glob("rows*"))), ignore_index=True)
    assert labelled["id"].astype(int).tolist() == list(range(N_ROWS))
    good = labelled.drop(BAD_IDS)
    rows = good[FEATURES]
    assert good["cluster"].tolist() == model.predict_many(rows).tolist()

    alone = RobustKMeans(N_CLUSTERS, outlier_fraction=SHARE, seed=0)
    alone.learn_many(rows)
    alone.refresh()
    cost = trimmed_cost(rows.to_numpy(), model.clustering.centers, SHARE)
    assert cost <= 1.01 * trimmed_cost(rows.to_numpy(), alone.clustering.centers, SHARE)

    model.learn_one(rows.iloc[0].to_dict())
    assert model.summary.total_weight == N_GOOD + 1
