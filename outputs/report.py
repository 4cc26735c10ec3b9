"""Renders sections of figures, charts and tables as one HTML page that needs no network."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import jinja2
import plotly.offline

from outputs import charts
from outputs.parquet import MARK


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    text_columns: int = 1  # the others hold figures
    has_total: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    # In order: paragraphs, tables and charts.
    parts: Sequence[str | Table | charts.Figure] = ()
    tiles: Sequence[tuple[str, str, str]] = field(default_factory=list)  # label, figure, small print


def in_full(value: Any) -> str:
    if isinstance(value, float):
        return f"{round(value, 2) + 0:,.{2 * (0 < abs(round(value, 2)) < 1000)}f}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def amount_tile(label: str, amount: float) -> tuple[str, str, str]:
    size, unit = charts.unit_of([amount])
    return (label, f"{amount / size:,.2f} {unit}", in_full(amount)) if unit else (label, in_full(amount), "")


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["in_full"] = in_full
    page = environment.from_string(resources.files("outputs").joinpath("report.html").read_text("utf-8"))
    return page.render(
        title=title, subtitle=subtitle, sections=sections, mark=MARK, plotly=plotly.offline.get_plotlyjs()
    )
