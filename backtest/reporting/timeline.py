"""A zoomable chart of long series. They are packed small, and the page draws the part in view."""

import base64
import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backtest.base.periods import Floats, Ints
from backtest.reporting.figures import RULE


@dataclass(frozen=True)
class Line:
    name: str
    values: Floats
    colour: str
    is_dotted: bool = False
    is_filled: bool = False
    is_hidden: bool = False
    """Until it is clicked in the legend."""
    is_state: bool = False
    """The value at the end of each step, where others hold through it."""


@dataclass(frozen=True)
class Panel:
    unit: str
    lines: list[Line]
    resolution: float
    """Values are rounded to the power of ten at or below this."""
    limits: tuple[float, float] | None = None

    def without_empty_lines(self) -> "Panel":
        return replace(self, lines=[line for line in self.lines if np.isfinite(line.values).any()])


def timeline(
    panels: list[Panel], wall_clock_s: Ints, step_s: int, view_s: tuple[int, int]
) -> dict[str, Any]:
    """Panels that the page stacks above each other. Times are local, as seconds since 1970."""
    layout: dict[str, Any] = {
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "showlegend": False,
        "margin": {"l": 64, "t": 0, "b": 44},
        "xaxis": {
            "type": "date",
            "anchor": "free",
            "position": 0,
            "automargin": False,
            "showgrid": True,
            "gridcolor": RULE,
            "hoverformat": "%a %d %b %Y, %H:%M",
        },
    }
    traces, series = [], []
    for index, panel in enumerate(panels):
        suffix = str(index + 1) if index else ""
        axis = {"title": {"text": panel.unit}, "fixedrange": True, "automargin": "left"}
        layout[f"yaxis{suffix}"] = axis | (
            {"range": panel.limits} if panel.limits else {"rangemode": "tozero"}
        )
        decimals = -math.floor(math.log10(panel.resolution))
        for line in panel.lines:
            traces.append(_trace(line) | {"yaxis": f"y{suffix}"})
            series.append(_packed(line.values, decimals) | {"lag": int(line.is_state)})
    shift_s = wall_clock_s - step_s * np.arange(len(wall_clock_s))
    changes = np.flatnonzero(np.diff(shift_s, prepend=shift_s[0] - 1))
    clock = {"step_s": step_s, "shifts": np.column_stack([changes, shift_s[changes]])}
    return {
        "data": traces,
        "layout": layout,
        "timeline": clock | {"series": series, "view_s": view_s},
    }


def _trace(line: Line) -> dict[str, Any]:
    style = {"color": line.colour, "width": 1.3, "shape": "linear" if line.is_state else "hv"}
    return {
        "name": line.name,
        "mode": "lines",
        "line": style | {"dash": "2px,2px" if line.is_dotted else "solid"},
        "fill": "tozeroy" if line.is_filled else "none",
        "fillcolor": f"{line.colour}30",
        "visible": not line.is_hidden,
    }


def _packed(values: Floats, decimals: int) -> dict[str, Any]:
    """Whole numbers from 1 (0 is missing), byte plane after byte plane, which deflates well."""
    known = np.isfinite(values)
    known_values = values[known] if known.any() else np.zeros(1)
    while np.ptp(known_values) * 10.0**decimals > 2**31:
        decimals -= 1
    offset = np.rint(known_values.min() * 10.0**decimals) - 1
    levels = np.where(known, np.rint(values * 10.0**decimals) - offset, 0).astype("<u4")
    planes = levels.view(np.uint8).reshape(-1, 4).T.tobytes()
    packed = base64.b64encode(zlib.compress(planes, 4)).decode()
    return {"packed": packed, "offset": int(offset), "decimals": decimals}
