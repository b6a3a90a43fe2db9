import pickle

import apache_beam as beam
import numpy as np
import pytest

from benchmarks.hard_streams import STREAMS, scatter
from tests.beam_pipelines.running import run
from tests.helpers import blobs, cost_ratio, dicts
from trimstream.beam_pipelines import SummaryCombineFn
from trimstream.core import Summary


def accumulated(combiner, *elements):
    return combiner.add_inputs(combiner.create_accumulator(), elements)


def test_merging_changes_only_the_first_accumulator():
    combiner = SummaryCombineFn(3, size=64, seed=0)
    a, b, c = (accumulated(combiner, blobs(n)) for n in (10, 3000, 500))
    before = pickle.dumps(b)
    first = combiner.merge_accumulators(iter([a, b, combiner.create_accumulator()]))
    second = combiner.merge_accumulators([combiner.create_accumulator(), c, b])
    combiner.add_input(first, blobs(5000))
    assert pickle.dumps(b) == before
    weights = [combiner.extract_output(merged).total_weight for merged in (first, second)]
    assert weights == [8010, 3500]


def test_nothing_gives_an_empty_summary():
    combiner = SummaryCombineFn(3)
    assert combiner.extract_output(combiner.merge_accumulators([])).solve().centers.size == 0


def test_summaries_and_rows_mix_and_stay_untouched():
    summary = Summary(3, seed=1)
    summary.add(blobs(100))
    before = summary.to_bytes()
    assert SummaryCombineFn(3).apply([summary, blobs(50), [1.0, 2.0]]).total_weight == 151
    assert summary.to_bytes() == before


def test_what_a_worker_sends_is_bounded():
    combiner = SummaryCombineFn(3, size=256, seed=0)
    cap = 8 * (2 + 2) * (256 + 256 + 1.5 * 3 * 256) + 20_000
    for n in (1000, 8000, 1_000_000):
        assert len(pickle.dumps(combiner.compact(accumulated(combiner, blobs(n))))) < cap


@pytest.mark.parametrize("n_parts", [1, 10, 1000])
@pytest.mark.parametrize("name", ["sorted", "small-clusters", "heavy-tail"])
def test_quality_does_not_depend_on_the_split(name, n_parts):
    stream = STREAMS[name](3)
    combiner = SummaryCombineFn(len(stream.centers), stream.outlier_fraction, seed=3)
    parts = np.array_split(stream.rows, n_parts)
    sent = (pickle.loads(pickle.dumps(combiner.compact(accumulated(combiner, p)))) for p in parts)
    summary = combiner.extract_output(combiner.merge_accumulators(sent))
    assert summary.total_weight == len(stream.rows)
    assert cost_ratio(stream, summary.solve().centers) <= 1.02


def test_fanout_keeps_every_row():
    def build(pipeline):
        return (
            pipeline
            | beam.Create(enumerate(dicts(scatter(0, n=100, d=2).rows)))
            | beam.MapTuple(lambda time, row: beam.window.TimestampedValue(row, time))
            | beam.WindowInto(beam.window.FixedWindows(40))
            | beam.CombineGlobally(SummaryCombineFn(2)).without_defaults().with_fanout(3)
        )

    assert sorted(summary.total_weight for summary in run(build).outputs[0]) == [20, 40, 40]


def test_bad_rows_are_counted():
    rows = [{"a": 1}, {"a": None}, "text", {"a": 2}]
    outcome = run(lambda p: p | beam.Create(rows) | beam.CombineGlobally(SummaryCombineFn(2)))
    assert outcome.outputs[0][0].total_weight == outcome.counter("rows_rejected") == 2


def test_bad_parameters_fail_at_construction():
    with pytest.raises(ValueError, match="n_clusters"):
        SummaryCombineFn(0)
    with pytest.raises(ValueError, match="features"):
        SummaryCombineFn(2, features="ab")


def test_a_tally_of_plain_summarisers_goes_on_after_an_update():
    combiner = SummaryCombineFn(2, seed=0)
    tally = accumulated(combiner, {"a": 1}, {"a": 2})
    tally.by_shape[None] = tally._for_dicts = tally.by_shape[None].copy()  # noqa: SLF001
    restored = combiner.add_input(pickle.loads(pickle.dumps(tally)), {"a": 3})
    assert combiner.extract_output(restored).total_weight == 3


def test_any_element_can_show_that_a_feature_exists():
    combiner = SummaryCombineFn(1, features=["a", "b"])
    for complete in [np.ones(2)] * 30, [np.ones((30, 2))], [combiner.apply([np.ones((30, 2))])]:
        assert combiner.apply([{"a": 1.0}, *complete]).total_weight == 31
