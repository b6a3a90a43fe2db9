"""A runner may attempt a bundle several times, at once, and may stop any attempt halfway."""

import json
import os

import numpy as np
import pandas as pd
import pytest

from tests.helpers import blobs
from trimstream.beam_pipelines._job import main, steps
from trimstream.beam_pipelines._job.parts import Part, Remarks
from trimstream.streaming._files import Options

N_ROWS = 1500


@pytest.fixture
def part(tmp_path):
    """It has three blocks, and a bad row in each."""
    rows = blobs(N_ROWS)
    rows[::500] = np.nan
    frame = pd.DataFrame(rows, columns=["a", "b"])
    frame.to_parquet(tmp_path / "in.parquet", row_group_size=500)
    return Part(0, str(tmp_path / "in.parquet"), None, ".parquet", n_parts=1)


def attempt(part, prefix):
    return steps.read_part(part, Options(), ("a", "b"), None, str(prefix), Remarks())


def rejected_rows(folder):
    [path] = folder.glob("bad*")
    return [json.loads(line)["row"] for line in path.read_text().splitlines()]


@pytest.mark.parametrize("n_blocks", [1, 2, 3])
def test_an_abandoned_attempt_leaves_the_committed_rejects(part, tmp_path, n_blocks):
    list(attempt(part, tmp_path / "bad"))
    second = attempt(part, tmp_path / "bad")
    for _ in range(n_blocks):
        next(second)
    assert rejected_rows(tmp_path) == [1, 501, 1001]
    second.close()
    assert rejected_rows(tmp_path) == [1, 501, 1001]
    assert len(os.listdir(tmp_path)) == 2


def test_attempts_at_once_write_each_reject_once(part, tmp_path):
    list(zip(attempt(part, tmp_path / "bad"), attempt(part, tmp_path / "bad"), strict=True))
    assert rejected_rows(tmp_path) == [1, 501, 1001]
    assert len(os.listdir(tmp_path)) == 2


def test_the_drafts_of_killed_workers_go_and_other_files_stay(part, tmp_path):
    drafts = [".model.0123abcd.tmp", ".bad[1]-00000-of-00001.jsonl.89abcdef.tmp"]
    others = [".model.mine.tmp", ".other.0123abcd.tmp"]
    for name in drafts + others:
        (tmp_path / name).write_text("half")
    flags = [f"--input={part.path}", f"--output={tmp_path}/model", f"--rejects={tmp_path}/bad[1]"]
    assert main([*flags, "--n_clusters=3"]) == 0
    assert sorted(path.name for path in tmp_path.glob(".*")) == others
