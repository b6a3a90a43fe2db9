"""Damages good files at random. Whatever comes of it must give a result or a `ValueError`.

The tests run a few hundred cases. For a long run: `python -m tests.fuzzing SECONDS`.
"""

import io
import json
import math
import random
import re
import resource
import signal
import struct
import sys
import time
import traceback
import zlib
from collections import Counter
from datetime import timedelta
from functools import cache
from pathlib import Path

import numpy as np

from tests.helpers import bags, blobs, dicts, learned
from tests.streaming.files.test_log_formats import DECLARED, NESTED
from tests.streaming.files.test_reading import SAVED, VECTORS, npy, parquet
from trimstream.core import Clustering
from trimstream.core._clustering.result import clustering_document
from trimstream.core._seam import Batch, LiveClusterer, judge_for, open_saved
from trimstream.core._storage.container import encode
from trimstream.streaming import OutlierDetector, RobustKMeans
from trimstream.streaming._cli.watch.bookmark import Bookmark, FirstRow
from trimstream.streaming._cli.watch.incidents import Incident
from trimstream.streaming._cli.watch.step import Flag
from trimstream.streaming._files import Feeder, Labelled, Options, open_table, write_labelled

_BITS = [
    *"\"'\n\r\t,;#%$-.e{}[]: \0",
    "null",
    "1e999",
    "Total",
    "9" * 30,
    "\\ud800",
    "\xff",
    "-1",
    "0",
]
TABLES = [
    *(data.encode() if isinstance(data, str) else data for data in SAVED.values()),
    npy(blobs(9)),
    parquet(VECTORS),
    "\n".join(map(json.dumps, VECTORS)).encode(),
    *(text.encode() for text in DECLARED.values()),
    parquet(NESTED),
    "".join(json.dumps(record) + "\n" for record in NESTED).encode(),
    b"a,b\n97 ms,1.5 GiB\n105 ms,2 GiB\n",
    b"1 qid:3 2:1.5 9:-2\n0 1:1\n",
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        bit = rng.choice(
            [b"", rng.randbytes(1), rng.choice(_BITS).encode(), data[other : other + 20]]
        )
        data[at : at + rng.choice([0, 1, len(bit), len(bit), 9])] = bit
    return bytes(data)


def try_table(seed):
    """Whether it could be read, learned and written back."""
    rng = random.Random(seed)
    data, model = damaged(rng.choice(TABLES), rng), RobustKMeans(2, seed=0)
    try:
        with open_table(io.BytesIO(data), "file", Options()) as table:
            portions = list(
                Feeder(table, learning=True).rows(cells=(labelling := rng.random() < 0.5))
            )
            for rows in portions:
                model.learn_many(rows.good()[0])
            parts = (
                Labelled.of(table, rows, judge_for(model.clustering))
                for rows in portions * labelling
            )
            write_labelled(parts, io.BytesIO(), rng.choice(["a.csv", "a.jsonl", "a.parquet"]))
    except ValueError as error:
        assert str(error).startswith("file: ")
        return False
    return True


@cache
def saved_files():
    dense = learned(RobustKMeans(2, size=16, seed=0, init=np.eye(2)), dicts(blobs(520)))
    sparse = learned(RobustKMeans(2, size=16, seed=0, metric="cosine", window=400), bags(530)[0])
    timed = OutlierDetector(half_life=timedelta(1), seed=0)
    timed.learn_many(blobs(40), t=np.arange(40))
    for model in dense, sparse, timed:
        model.refresh()
    old = (Path(__file__).parent / "fixtures/v1/window.trim").read_bytes()
    export = encode("clustering", clustering_document(sparse.clustering))
    plain = [dense.to_bytes(), sparse.to_bytes(), timed.to_bytes(), old, export]
    bookmarked = _with_a_bookmark(timed.to_bytes())
    return [*plain, *_files_with_units_and_gaps(), *_files_of_live_loops(), bookmarked]


def _with_a_bookmark(data):
    detector = open_saved(data)
    incident = Incident.starting(Flag(39, "08:00", 2.5, "a"))
    detector.bookmark = Bookmark(40, FirstRow(7, 0.0), {38.0: 1, 39.0: 2}, incident).document()
    return detector.to_bytes()


def _files_of_live_loops():
    """Their centres follow the rows, and they have a log for quick solves."""
    for options in {"half_life": 30}, {"window": 80, "scales": "auto"}:
        model = RobustKMeans(2, size=16, seed=0, **options)
        for x in dicts(blobs(150)):
            model.predict_one(x)
            model.learn_one(x)
        yield model.to_bytes()


def _files_with_units_and_gaps():
    """The rows have times, gaps, a sensor that starts late, and one that has hardly started."""
    rows = [{**x, "at": second} for second, x in enumerate(dicts(blobs(530)))]
    for x in rows[::7]:
        x["a"] = None
    for x in rows[300:]:
        x["late"] = x["at"] % 3
    rows[-1]["scant"] = 1.0
    window = timedelta(seconds=400)
    models = [
        RobustKMeans(2, size=16, seed=0, scales="auto", missing="nan", time="at"),
        RobustKMeans(2, size=16, seed=0, scales="auto", missing="absent", time="at", window=window),
        RobustKMeans(2, size=16, seed=0, missing="absent", time="at", half_life=100),
        OutlierDetector(seed=0, missing="absent", time="at", window=80),
        OutlierDetector(seed=0, missing="nan", time="at", half_life=window, ordered=True),
    ]
    for model in models:
        learned(model, rows).refresh()
    export = encode("clustering", clustering_document(models[1].clustering))
    return [*(model.to_bytes() for model in models), export]


def try_saved(seed):
    """Whether it opened and went on. Its checksum is valid, so the damage reaches the parser."""
    rng = random.Random(seed)
    data = rng.choice(saved_files())
    magic, version, size, _ = struct.unpack_from("<8sIQQ", data)
    header, body = data[28 : 28 + size], bytearray(data[28 + size : -4])
    if rng.random() < 0.3:
        body[rng.randrange(len(body))] = rng.randrange(256)
    else:
        value = rng.choice(
            list(re.finditer(rb'(?<=":)[^\[{][^,}\]]*|(?<=":)\[[^\[\]{]*\]', header))
        )
        lie = rng.choice(
            [
                b"null",
                b"0",
                b"1",
                b"-1",
                b"true",
                b"1e300",
                b"NaN",
                b'"x"',
                b'"nan"',
                b'"absent"',
                b'["a"]',
                b"false",
                b"[]",
                b"{}",
                b"[1,1]",
                b"9" * 25,
            ]
        )
        header = header[: value.start()] + lie + header[value.end() :]
    content = struct.pack("<8sIQQ", magic, version, len(header), len(body)) + header + body
    try:
        with np.errstate(all="ignore"):
            _use(open_saved(content + struct.pack("<I", zlib.crc32(content))))
    except ValueError:
        return False
    return True


def _use(saved):
    judge = judge_for(saved)
    x = dict.fromkeys(judge.fitted_names[:2], 1.0)
    if judge.features.missing:
        x |= dict.fromkeys(judge.fitted_names[:1], math.nan)
    judge.one(x)
    judge.explain(x)
    judge.many(Batch.of([x, x], judge.features.missing))
    if not isinstance(saved, Clustering):
        json.dumps(Bookmark.of(saved).document())
        for _ in range(40):  # enough for a quick solve
            saved.learn_one(x, time=50 if saved.settings.timed else None)
            saved.score_one(x)
        saved.learn_many([x], times=50 if saved.settings.timed else None)
        saved.score_one(x)  # which solves the rows of the file, before new ones push them out
        for _ in range(600 if isinstance(saved, LiveClusterer) else 30):
            saved.learn_one(x, time=50 if saved.settings.timed else None)
        saved.score_one(x)
        saved.to_bytes()


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (2**33, 2**33))
    deadline, seed, faults = time.monotonic() + float(sys.argv[1]), 0, Counter()
    while time.monotonic() < deadline:
        for attempt in [try_table] + [try_saved] * (seed % 3 == 0):
            signal.alarm(60)
            try:
                attempt(seed)
            except Exception as error:
                fault = (
                    attempt.__name__,
                    type(error).__name__,
                    traceback.extract_tb(error.__traceback__)[-1].line,
                )
                faults[fault] += 1
                if faults[fault] == 1:
                    print(seed, *fault, repr(error)[:150], flush=True)
        seed += 1
    print(f"{seed:,} seeds, {faults.total()} faults")
