"""The rate of an ordered detector over that of `HalfSpaceTrees`, scoring and learning each row."""

from functools import partial

from trimstream.streaming import OutlierDetector

from .detection import LIVE, replay
from .live_streams import available_sources
from .measuring import alternating, table
from .peers import as_dicts

_ROWS = 20_000  # enough for the summary to be reduced several times
_SHARE = 0.01

CONTENDERS = {
    "HalfSpaceTrees": LIVE["HalfSpaceTrees"],
    "ordered": partial(OutlierDetector, _SHARE, seed=0, ordered=True),
    "forgetting": partial(OutlierDetector, _SHARE, half_life=200, seed=0, ordered=True),
}


def run(make, dicts):
    replay(make(), dicts)


def rates(folder):
    """On the first series of each source."""
    for source, all_series in available_sources(folder).items():
        rows = all_series[0].rows[:_ROWS]
        dicts = as_dicts(rows)
        runs = {name: partial(run, make, dicts) for name, make in CONTENDERS.items()}
        seconds = alternating(runs, repeats=3)
        speed_ups = [
            seconds["HalfSpaceTrees"] / seconds[name] for name in ("ordered", "forgetting")
        ]
        yield source, rows.shape[1], len(rows) / seconds["ordered"], *speed_ups


def main(folder):
    header = ["source", "columns", "rows a second", "speed-up", "with a half-life of 200"]
    table(header, rates(folder))
