"""Makes report.png, which the README shows, from the report for the synthetic final-pay fund.

Run it with `python3 start.py picture`. It needs Chromium on PATH, or named by CHROMIUM.
"""

import json
import os
import shutil
import struct
import sys
import tempfile
import zlib
from pathlib import Path

from playwright.sync_api import sync_playwright

import valuation

PICTURE = Path(__file__).parents[1] / "report.png"
FIGURES_KEY = b"figures\0"  # of the text in the picture from which a test tells whether it is out of date
COLUMNS = [["Headline figures"], ["Funding position", "Cash flows"]]
# Sets the chosen sections side by side. The second column has only its charts.
ARRANGE = """columns => {
    const titled = [...document.querySelectorAll("h2")].map(h2 => [h2.textContent, h2.parentElement]);
    const sections = new Map(titled);
    const pages = columns.map(titles => {
        const page = document.createElement("main");
        page.append(...titles.map(title => sections.get(title)));
        page.style.cssText = "width: 700px; padding: 0 30px 12px";
        return page;
    });
    document.body.replaceChildren(...pages);
    document.body.style.cssText = "display: flex; width: max-content; background: #fff";
    pages[1].querySelectorAll(".table, h3, p").forEach(part => part.remove());
}"""


def figures_of(result: valuation.Result) -> dict[str, str | float]:
    return {"version": valuation.__version__, **result.record["totals"], **result.record["funding"]}


def projected(folder: Path) -> valuation.Result:
    valuation.init(folder, template="final-pay")
    return valuation.project(folder / "census.parquet", folder / "valuation.toml", out=folder / "results")


def _photographed(report: Path, chromium: str) -> bytes:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(offline=True, viewport={"width": 1600, "height": 900})
        page.goto(report.as_uri())
        page.wait_for_function("!document.querySelector('.chart:not(:has(.trace))')")
        page.evaluate(ARRANGE, COLUMNS)
        return page.locator("body").screenshot()


def _with_text(png: bytes, text: bytes) -> bytes:
    """A PNG's chunk has its length, its kind, its content and a checksum. The last 12 bytes end the file."""
    chunk = b"tEXt" + text
    return png[:-12] + struct.pack(">I", len(text)) + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[-12:]


def main() -> None:
    chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if chromium is None:
        sys.exit("Chromium was not found. Install it, or name its program in CHROMIUM.")
    with tempfile.TemporaryDirectory() as folder:
        figures = figures_of(projected(Path(folder)))
        png = _photographed(valuation.report(Path(folder) / "results"), chromium)
    PICTURE.write_bytes(_with_text(png, FIGURES_KEY + json.dumps(figures).encode()))


if __name__ == "__main__":
    main()
