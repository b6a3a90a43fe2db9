"""The picture of a timeline. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from trimstream.core._seam import Array, new_figure

from ..._terminal import printable
from .incidents import Incident
from .timeline import LINE, SCORE, TIME, Timeline

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_FEATURES = 4  # More panels would not fit on a screen.
# Times make the axis unless they go back by more than this share of their extent, which would show.
_MOST_SETBACK = 0.01
# They must also lie within this many seconds of 1970, as matplotlib draws only the years 1 to 9999.
_FARTHEST_TIME = 3e10
_DAY = 86_400  # matplotlib counts dates in days

# The look of the picture. Names are cut to about as many characters as fit above their panel.
_WIDTH_INCHES = 10
_PANEL_INCHES = 1.35
_MARGIN_INCHES = 1.1
_MAX_NAME = 70
_NARROW_RATIO = 50  # Scores within it have too few powers of ten for ticks.
_CURVE_STYLE: dict[str, Any] = {"color": "#1f4e79", "linewidth": 0.7}
_THRESHOLD_STYLE: dict[str, Any] = {"color": "black", "linewidth": 0.7, "linestyle": "--"}
# The edge keeps an incident of one row in sight.
_INCIDENT_STYLE: dict[str, Any] = {"color": "#f4a582", "linewidth": 1.2, "zorder": 0.5}
_OTHERS_INCIDENT_STYLE: dict[str, Any] = {"color": "0.87", "linewidth": 1.2, "zorder": 0.4}
_TITLE_STYLE: dict[str, Any] = {"loc": "left", "fontsize": 10, "pad": 3, "parse_math": False}


def picture(timeline: Timeline, ongoing: Incident | None, unit: str) -> Figure:
    """A panel for the score, and one for each feature that is most to blame.

    `unit` is what the input's lines count.
    """
    names = timeline.most_to_blame(_MAX_FEATURES)
    figure = new_figure()
    figure.set_size_inches(_WIDTH_INCHES, _MARGIN_INCHES + _PANEL_INCHES * (1 + len(names)))
    panels = figure.subplots(1 + len(names), sharex=True, squeeze=False)[:, 0]
    score_panel, *feature_panels = panels
    places = _lay_axis(panels[-1], timeline, unit)

    shaded = list(timeline.strongest_closed)
    n_incidents = timeline.n_closed
    if ongoing is not None and ongoing.last.number > timeline.n_before:
        shaded.append(ongoing)
        n_incidents += 1
    spans = [_span(incident, timeline, places) for incident in shaded]

    _draw_score(score_panel, places, timeline)
    for span in spans:
        score_panel.axvspan(*span, **_INCIDENT_STYLE)
    for panel, name in zip(feature_panels, names, strict=True):
        _draw_feature(panel, places, timeline, name)
        for incident, span in zip(shaded, spans, strict=True):
            style = _INCIDENT_STYLE if incident.peak.blame == name else _OTHERS_INCIDENT_STYLE
            panel.axvspan(*span, **style)

    figure.suptitle(_title(timeline.measures.n_rows, n_incidents, len(shaded)))
    _add_legend(figure)
    return figure


def _lay_axis(panel: Axes, timeline: Timeline, unit: str) -> Array:
    """Label the shared axis, and return each bin's place on it."""
    from matplotlib import dates, ticker

    times = timeline.measures.lows(TIME)
    if _make_an_axis(times):
        locator = dates.AutoDateLocator()
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.asarray(dates.date2num(np.datetime64(0, "s")) + times / _DAY)
    panel.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True))
    panel.xaxis.set_major_formatter("{x:,.0f}")
    if np.isnan(times).all():
        panel.set_xlabel(unit)
    else:
        panel.set_xlabel(f"{unit}, since the times do not run forward")
    return timeline.measures.lows(LINE)


def _make_an_axis(times: Array) -> bool:
    if not (np.abs(times) < _FARTHEST_TIME).all():  # nor does NaN
        return False
    setback = (np.maximum.accumulate(times) - times).max()
    return bool(setback < _MOST_SETBACK * np.ptp(times))


def _span(incident: Incident, timeline: Timeline, places: Array) -> Array:
    """Where its first and its last row lie on the axis."""
    positions = np.array([incident.first.number, incident.last.number]) - timeline.n_before - 1
    bins = positions // timeline.measures.rows_in_a_bin
    return np.asarray(places[bins.clip(0, len(places) - 1)])


def _draw_score(panel: Axes, places: Array, timeline: Timeline) -> None:
    from matplotlib import ticker

    highest = timeline.measures.highs(SCORE)
    panel.plot(places, np.where(highest > 0, highest, np.nan), **_CURVE_STYLE)  # 0 is the warm-up
    panel.axhline(1, **_THRESHOLD_STYLE)
    panel.set_yscale("log")
    panel.yaxis.set_major_formatter("{x:g}")
    panel.yaxis.set_minor_formatter(ticker.NullFormatter())
    bottom, top = panel.get_ylim()
    if top < _NARROW_RATIO * bottom:
        panel.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    panel.margins(x=0.01)
    title = "score"
    if timeline.measures.rows_in_a_bin > 1:
        title += f", the highest of each {timeline.measures.rows_in_a_bin:,} rows"
    panel.set_title(title, **_TITLE_STYLE)


def _draw_feature(panel: Axes, places: Array, timeline: Timeline, name: str) -> None:
    column = timeline.column_of[name]
    lows = timeline.features.lows(column)
    highs = timeline.features.highs(column)
    panel.fill_between(places, lows, highs, **_CURVE_STYLE)
    panel.margins(x=0.01)
    panel.set_title(printable(name)[:_MAX_NAME], **_TITLE_STYLE)


def _title(n_rows: int, n_incidents: int, n_shaded: int) -> str:
    title = f"{_counted(n_rows, 'row')}, {_counted(n_incidents, 'incident')}"
    if n_shaded < n_incidents:
        title += f"; the {n_shaded} strongest are shaded"
    return title


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _add_legend(figure: Figure) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    entries = [
        Line2D([], [], label="threshold", **_THRESHOLD_STYLE),
        Patch(label="incident", **_INCIDENT_STYLE),
        Patch(label="incident blamed on another column", **_OTHERS_INCIDENT_STYLE),
    ]
    figure.legend(handles=entries, loc="outside lower center", ncols=len(entries), frameon=False)
