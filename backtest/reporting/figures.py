"""The charts' house style, and plotly figures as JSON that is safe inside a page."""

import json
import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
import polars as pl

INK, GREY, RULE = "#1b2733", "#8793a0", "#e6eaee"
BLUE, ORANGE, GREEN, RED = "#1f5f99", "#e08a1e", "#2a9d85", "#c0443c"
COLOURS = (BLUE, ORANGE, GREEN, "#8561b0", "#5fb0dd", RED, "#8a9a2b", "#d77fa8", "#8c6a4f", GREY)
DIVERGING = [[0, "#b5620a"], [0.25, "#f0b568"], [0.5, "#f8f8f6"], [0.75, "#7fb0d6"], [1, "#154a7a"]]
SEQUENTIAL = [[0, "#f2f6fa"], [0.5, "#7fb0d6"], [1, "#154a7a"]]

Axis = str | Mapping[str, Any]

_MARKET_COLOURS = {"day_ahead": BLUE, "imbalance": ORANGE, "intraday": GREEN, "fees": GREY}
_MARKET_COLOURS |= {"fcr": COLOURS[3], "afrr": COLOURS[4], "mfrr": COLOURS[6], "penalties": RED}
_MARKET_COLOURS |= {"dc": COLOURS[3], "dm": COLOURS[7], "dr": COLOURS[8], "forfeits": "#7a1f1a"}
_MARKET_COLOURS |= {"fcr_n": COLOURS[3], "fcr_d": COLOURS[7], "levies": "#4d5a66"}
_FURTHER_COLOURS = ("#d9b926", "#17606a", "#b39ddb", "#9ccc9c", "#5b2c6f", "#f0b18f")
_AXIS = {
    "gridcolor": RULE,
    "zerolinecolor": "#b9c2cb",
    "automargin": True,
    "title": {"standoff": 8, "font": {"size": 12}},
    "separatethousands": True,
    "exponentformat": "B",  # From a million up, ticks read 1.5M.
    "minexponent": 5,
}
TEMPLATE = {
    "layout": {
        "font": {"family": "-apple-system, Segoe UI, Arial, sans-serif", "size": 12, "color": INK},
        "colorway": COLOURS,
        "colorscale": {"sequential": SEQUENTIAL, "diverging": DIVERGING},
        "margin": {"l": 10, "r": 14, "t": 14, "b": 10},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.01,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "hoverlabel": {"namelength": -1},
        "xaxis": _AXIS | {"showgrid": False, "ticks": "outside", "tickcolor": RULE},
        "yaxis": _AXIS | {"ticklabelstandoff": 4},
    },
    "data": {
        "heatmap": [{"colorscale": SEQUENTIAL, "colorbar": {"thickness": 10, "outlinewidth": 0}}]
    },
}

# Format strings hold markup on purpose, so no user's text may be put in them.
_MARKUP_KEYS = ("hovertemplate", "texttemplate", "tickformat", "hoverformat")


def figure(
    traces: Sequence[Mapping[str, Any]], x: Axis = "", y: Axis = "", **layout: Any
) -> dict[str, Any]:
    """A plotly figure as a plain dict. An axis is given by its title or its settings."""
    x_axis, y_axis = ({"title": {"text": a}} if isinstance(a, str) else a for a in (x, y))
    return {"data": traces, "layout": {"xaxis": x_axis, "yaxis": y_axis, **layout}}


def time_axis(count: int, step: str) -> dict[str, Any]:
    """An axis for so many days or months, with no ticks between two of them."""
    is_day = step == "day"
    axis = {"type": "date", "hoverformat": "%a %d %b %Y" if is_day else "%B %Y", "tickangle": 0}
    if count > (8 if is_day else 13):
        return axis
    return axis | {
        "dtick": 86_400_000 if is_day else "M1",
        "tickformat": "%d %b" if is_day else "%b\n%Y",
    }


def account_colours(names: Sequence[str]) -> dict[str, str]:
    """A market has the same colour in every chart, and other names take those that are left.

    Of a market's venues, such as `afrr_up` and `afrr_down`, the first has its colour.
    """
    own: dict[str, str] = {}
    for name in sorted(names, key=lambda name: (name not in _MARKET_COLOURS, name)):
        colour = _MARKET_COLOURS.get(name) or _MARKET_COLOURS.get(name.rpartition("_")[0])
        if colour and colour not in own.values():
            own[name] = colour
    palette = (*COLOURS, *_FURTHER_COLOURS) if not own else (*_FURTHER_COLOURS, *COLOURS)
    spare = cycle([colour for colour in palette if colour not in own.values()])
    return {name: own.get(name) or next(spare) for name in names}


def has_points(figure: Any) -> bool:
    plain = _as_dict(figure)
    return "timeline" in plain or not all(map(_is_empty, plain["data"]))


def _as_dict(figure: Any) -> Mapping[str, Any]:
    return figure if isinstance(figure, Mapping) else figure.to_plotly_json()


def _is_empty(trace: Mapping[str, Any]) -> bool:
    """Whether it lacks every value along one of its axes."""
    return any(
        not any(value is not None and value == value for value in trace[axis])
        for axis in ("x", "y")
        if axis in trace
    )


def figure_json(figure: Any) -> str:
    """Without empty traces, on which plotly fails."""
    plain = _as_dict(figure)
    plain = {**plain, "data": [trace for trace in plain["data"] if not _is_empty(trace)]}
    layout = {key: value for key, value in plain.get("layout", {}).items() if key != "template"}
    return script_json(_plain({**plain, "layout": layout}))


def script_json(value: Any) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _plain(value: Any) -> Any:
    """Lists, dicts, numbers and text, with the tags that plotly would interpret escaped."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        value = value.astype(str)
    if isinstance(value, pl.Series):
        value = value.to_list()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return float(f"{value:.12g}") if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, Mapping):
        return {k: v if k in _MARKUP_KEYS else _plain(v) for k, v in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return escape(str(value), quote=False)
