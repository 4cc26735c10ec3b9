"""A report as one HTML page that needs no network, and prints on A4."""

from importlib import resources

import jinja2
import plotly.offline

from outputs import charts
from outputs.document import Report, Tile
from outputs.language import Figure
from outputs.parquet import MARK

_LONGEST_MARGIN_TEXT = 95


def _in_margin(text: str) -> str:
    """Returns text for a page's margin, shortened and escaped for a string in a style sheet.

    Every character is escaped, since the text may be the user's.
    """
    short = text if len(text) <= _LONGEST_MARGIN_TEXT else text[: _LONGEST_MARGIN_TEXT - 1] + "…"
    return "".join(f"\\{ord(character):06x}" for character in " ".join(short.split()))


def page(report: Report) -> str:
    say, files = report.say, resources.files("outputs")

    def large_and_small(tile: Tile) -> tuple[str, str]:
        size, unit = charts.unit_of([tile.value]) if isinstance(tile.value, float) else (1, "")
        if not unit or not isinstance(tile.value, float):
            return say.written(tile.value), tile.note
        return f"{say.written(Figure(tile.value / size, 2))} {say(unit)}", say.written(tile.value)

    def drawn(chart: charts.Chart) -> charts.Chart:
        title = f"{chart['title']} ({say(chart['unit'])})" if chart["unit"] else chart["title"]
        return chart | {"title": title, "layout": chart["layout"] | {"separators": say.separators}}

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(
        written=say.written,
        large_and_small=large_and_small,
        drawn=drawn,
        in_margin=_in_margin,
        kind=lambda part: type(part).__name__,
    )
    return environment.from_string(files.joinpath("report.html").read_text("utf-8")).render(
        vars(report),
        numbered=report.numbered(),
        mark=MARK,
        plotly=plotly.offline.get_plotlyjs(),
        page_breaks=files.joinpath("page_breaks.js").read_text("utf-8"),
    )
