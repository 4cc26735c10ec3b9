"""Plotly figures as plain JSON values. Amounts are drawn in thousands, millions and so on."""

import html
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Chart = dict[str, Any]
Numbers = Iterable[float]

_UNITS = ((1e15, "quadrillion"), (1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_COLOURS = (
    "#1f5f8b",
    "#e08e29",
    "#3b9a77",
    "#b8484b",
    "#7b68a6",
    "#8a9199",
    "#62b3d4",
    "#a6793f",
    "#d98cb3",
    "#b5bd4a",
    "#2f3b45",
    "#9fd4b8",
)
_BLUE, _AMBER, _GREEN, _RED = _COLOURS[:4]
# Fits both the page and a sheet of A4, so that nothing is redrawn for printing.
_WIDTH = 690
_LONGEST_LABEL = 40


def unit_of(amounts: Numbers) -> tuple[float, str]:
    """Returns the size and name of the largest unit that these amounts reach, such as (1e6, "million")."""
    largest = max(map(abs, amounts), default=0.0)
    return next((unit for unit in _UNITS if largest >= unit[0]), (1.0, ""))


def _literal(text: str) -> str:
    """Returns a label that Plotly shows as it is written, shortened if it is long.

    Plotly would otherwise read tags and entities in it, and TeX between dollar signs.
    """
    short = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return html.escape(short, quote=False).replace("$", "&#36;")


def _figure(title: str, unit: str, traces: list[dict[str, Any]], height: int = 250, **layout: Any) -> Chart:
    axis = {"automargin": True, "gridcolor": "#e6e9ec", "zerolinecolor": "#9aa3ab", "exponentformat": "none"}
    axis |= {"separatethousands": True, "hoverformat": ",.4~f", "ticklabelstandoff": 4}
    layout |= {name: axis | layout.get(name, {}) for name in ("xaxis", "yaxis")}
    common = {
        "width": _WIDTH,
        "height": height,
        "margin": {"l": 10, "r": 20, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1d2730"},
        "colorway": _COLOURS,
        "showlegend": len(traces) > 1,
        "legend": {"orientation": "h", "yanchor": "bottom", "y": 1.02, "traceorder": "normal"},
    }
    return {"title": title, "unit": unit, "data": traces, "layout": common | layout}


def _labelled(labels: Sequence[str]) -> dict[str, Any]:
    """Returns the settings of an axis that has these labels at the positions 0, 1, 2 and so on.

    Positions keep apart the labels that look like numbers, or like each other.
    """
    return {
        "tickvals": list(range(len(labels))),
        "ticktext": list(map(_literal, labels)),
        "showgrid": False,
        "zeroline": False,
    }


def _with_room_for_labels(ends: Sequence[float], steps: Sequence[float]) -> dict[str, Any]:
    """Returns an axis range with room for the figure that stands beyond the end of each bar.

    Without that room, a figure could cover the labels of the other axis.
    """
    low, high = min([0.0, *ends]), max([0.0, *ends])
    room = 0.22 * (high - low) or 1.0
    return {"range": [low - room * any(step < 0 for step in (*steps, low)), high + room]}


def bars(title: str, labels: Sequence[str], amounts: Sequence[float]) -> Chart:
    size, unit = unit_of(amounts)
    scaled = [amount / size for amount in amounts]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": scaled,
        "y": list(range(len(labels))),
        "texttemplate": "%{x:,.2f}",
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": [_AMBER if amount < 0 else _BLUE for amount in amounts]},
    }
    return _figure(
        title,
        unit,
        [trace],
        50 + 30 * max(len(labels), 2),
        xaxis=_with_room_for_labels(scaled, scaled),
        yaxis=_labelled(labels) | {"autorange": "reversed"},
    )


def _scaled(series: Mapping[str, Numbers]) -> tuple[dict[str, list[float]], str]:
    """Returns all the series divided by one unit, and the name of that unit."""
    size, unit = unit_of(value for values in series.values() for value in values)
    return {name: [value / size for value in values] for name, values in series.items()}, unit


def _titled_axis(name: str) -> dict[str, Any]:
    return {"title": {"text": name}, "showgrid": False, "zeroline": False}


def columns(title: str, axis: str, places: Numbers, series: Mapping[str, Numbers]) -> Chart:
    scaled, unit = _scaled(series)
    traces = [
        {"type": "bar", "name": _literal(name), "x": list(places), "y": y} for name, y in scaled.items()
    ]
    return _figure(
        title, unit, traces, 230 + 70 * (len(traces) > 1), barmode="relative", xaxis=_titled_axis(axis)
    )


def lines(title: str, axis: str, years: Numbers, series: Mapping[str, Numbers]) -> Chart:
    scaled, unit = _scaled(series)
    traces = [
        {"mode": "lines", "name": _literal(name), "x": list(years), "y": y} for name, y in scaled.items()
    ]
    return _figure(title, unit, traces, xaxis=_titled_axis(axis), yaxis={"rangemode": "tozero"})


def fan(title: str, axis: str, years: Numbers, percentiles: Mapping[str, Numbers]) -> Chart:
    """Returns a chart of the median by year, with two bands of percentiles around it.

    `percentiles` has the 5th, 25th, 50th, 75th and 95th, in that order.
    """
    scaled, unit = _scaled(percentiles)
    lowest, low, median, high, highest = (
        {"x": list(years), "y": y, "mode": "lines"} for y in scaled.values()
    )
    traces: list[dict[str, Any]] = []
    for below, above, name, opacity in ((lowest, highest, "5%–95%", 0.15), (low, high, "25%–75%", 0.3)):
        edge = {"line": {"width": 0, "color": _BLUE}, "name": name}
        band = {"fill": "tonexty", "fillcolor": f"rgba(31,95,139,{opacity})"}
        traces += [below | edge | {"showlegend": False}, above | edge | band]
    traces.append(median | {"name": "Median", "line": {"color": _BLUE}})
    return _figure(title, unit, traces, xaxis=_titled_axis(axis))


def waterfall(
    title: str, labels: Sequence[str], amounts: Sequence[float], rise_is_good: bool = False
) -> Chart:
    """Returns a chart that goes from the first amount to the last. The amounts between are the steps."""
    size, unit = unit_of(amounts)
    ends = [end / size for end in itertools.accumulate(amounts[:-1])]
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "x": [amount / size for amount in amounts],
        "y": list(range(len(labels))),
        "measure": ["absolute", *["relative"] * (len(labels) - 2), "total"],
        "customdata": [round(amount / size, 2) + 0 for amount in amounts],
        "texttemplate": "%{customdata:,.2f}",
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "connector": {"line": {"color": "#9aa3ab", "width": 1}},
    }
    trace |= {
        kind: {"marker": {"color": colour}}
        for kind, colour in zip(
            ("totals", "increasing", "decreasing"),
            (_BLUE, *(_RED, _GREEN)[:: -1 if rise_is_good else 1]),
            strict=True,
        )
    }
    return _figure(
        title,
        unit,
        [trace],
        50 + 24 * len(labels),
        xaxis=_with_room_for_labels(ends, amounts),
        yaxis=_labelled(labels) | {"autorange": "reversed"},
    )


def columns_with_line(title: str, axis: str, labels: Sequence[str], series: Mapping[str, Numbers]) -> Chart:
    """Returns a chart with the first series as columns, and the second as a line through them."""
    scaled, unit = _scaled(series)
    looks = {"type": "bar"}, {"mode": "lines+markers"}
    traces = [
        {"name": _literal(name), "x": list(range(len(labels))), "y": y, **look}
        for (name, y), look in zip(scaled.items(), looks, strict=True)
    ]
    return _figure(
        title, unit, traces, 260, xaxis=_titled_axis(axis) | _labelled(labels), yaxis={"rangemode": "tozero"}
    )
