import io
import os
import re
import shutil
import unicodedata

import polars as pl
import pypdf
import pytest
from playwright.sync_api import sync_playwright

import valuation
from tests.support import PENSION, census, cli, config, fund, whole_plan

MARKUP = '</script><img src=x onerror="window.ran=1"><b>&amp;'
LINK = "<a href='x'>$a$</a>"


@pytest.fixture(scope="module")
def browser():
    executables = [
        shutil.which(name)
        for name in (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    ]
    if not any(executables):
        pytest.skip("no Chromium on PATH; set CHROMIUM to name one")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=next(filter(None, executables)), args=["--disable-quic"]
        )


@pytest.fixture
def opened(browser):
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.endswith("/report.html") or faults.append(request.url))

    def visit(path):
        page.goto(path.as_uri())
        page.wait_for_selector(".chart .main-svg")
        assert page.locator(".chart").count() == page.locator(".chart:has(.trace)").count()
        return page

    yield visit
    page.close()
    assert not faults


SECTIONS = {
    "accounting": [
        "Disclosures under IAS 19 / PSAK 219",
        "Gain or loss by cause",
        "Sensitivity",
        "Maturity and the coming year",
        "History",
        "Members",
    ],
    "funding": [
        "Funding position",
        "Contributions",
        "Schedule of payments",
        "Why the surplus moved",
        "Why the liability moved",
        "Gain or loss by cause",
        "Cost methods",
        "Scenarios",
        "Cash flows",
        "Projection",
        "Projection over many paths of returns",
        "Members",
        "By unit",
    ],
}
# Pairs of labels in one chart that cover each other.
OVERLAPS = """() => [...document.querySelectorAll(".chart")].flatMap(chart => {
    const boxes = [...chart.querySelectorAll("text")]
        .map(text => [text.textContent, text.getBoundingClientRect()]);
    return boxes.flatMap(([one, a], place) => boxes.slice(place + 1)
        .filter(([, b]) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1)
        .map(([other]) => [one, other]));
})"""


@pytest.fixture(scope="module")
def two_years(tmp_path_factory):
    """Gives the later of two runs, with amounts of 17 digits, which is the most that fits on a page."""
    folder, members = (
        tmp_path_factory.mktemp("years"),
        fund(200).with_columns(pl.col("salary", "pension") * 1000),
    )
    settings = whole_plan(
        funding={"compare": ["ilp", "ean"], "assets": 4e13, "amortisation": "layered"},
        projection={"years": 20, "paths": 100, "mean": 0.07, "volatility": 0.1},
        output={"ias19": True, "group_by": ["unit"]},
        report={"entity": "PT Contoh", "currency": "IDR"},
    )
    valuation.value(members, settings, out=folder / "before", date="2026-06-30")
    later = {"out": folder / "after", "skip_bad_rows": True, "after": folder / "before"}
    valuation.project(members[1:].extend(members[5]), settings, **later)
    valuation.compare(folder / "before", folder / "after", out=folder / "after")
    return folder / "after"


@pytest.mark.parametrize("purpose", SECTIONS)
def test_each_purpose_has_its_own_sections(opened, two_years, purpose):
    cli("report", two_years, "--purpose", purpose)
    page = opened(two_years / "report.html")
    assert page.locator("main h2").all_inner_texts() == [
        "Headline figures",
        *SECTIONS[purpose],
        "Benefits",
        "Assumptions and method",
        "Matters to review",
        "Actuary's statement (draft)",
        *["IAS 19 / PSAK 219 by group"] * (purpose == "accounting"),
        "Settings and formulas",
        "How the inputs were read",
        "Input hashes",
    ]
    al, text = pl.read_parquet(two_years / "summary.parquet")["al"].sum(), page.inner_text("main")
    assert all(part in text for part in (f"{al:,.0f}", "30 June 2026", "duplicate member_id"))
    funding_terms = "normal cost|actuarial liability|solvency|funded ratio|funding level|amortisation|deficit"
    assert bool(re.search(funding_terms, text, re.IGNORECASE)) == (purpose == "funding")
    assert page.locator("section:not(:nth-last-child(-n + 3)) code").count() == 0


@pytest.mark.parametrize("language", ["en", "id"])
@pytest.mark.parametrize("purpose", SECTIONS)
def test_it_prints_on_a4_with_true_page_numbers_and_no_label_over_another(
    opened, two_years, purpose, language
):
    page = opened(valuation.report(two_years, language=language, purpose=purpose))
    assert page.evaluate(OVERLAPS) == []
    titles, numbers = (page.locator(selector).all_inner_texts() for selector in ("main h2", "nav .page"))
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 703, "height": 1000})  # A4 within its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 703
    printed = pypdf.PdfReader(io.BytesIO(page.pdf(prefer_css_page_size=True))).pages
    texts = ["".join(unicodedata.normalize("NFKC", sheet.extract_text()).split()) for sheet in printed]
    for title, number in zip(titles, map(int, numbers), strict=True):
        assert "." + "".join(title.split()) in texts[number - 1], title
        assert f"{number}/{len(printed)}" in texts[number - 1]
        assert "PTContoh" in texts[number - 1]


def test_users_text_stays_text(opened, tmp_path):
    members = census({MARKUP: LINK}, {MARKUP: MARKUP}, {"member_id": MARKUP, "sex": MARKUP})
    settings = config(
        PENSION | {"name": LINK, "description": MARKUP},
        PENSION | {"name": MARKUP},
        output={"group_by": [MARKUP], "cash_flows": True},
        scenarios=[{"name": LINK, "interest_change": 0.01}],
        report={"entity": f'"; }}</style>{MARKUP}', "currency": MARKUP, "actuary": LINK, "rules": MARKUP},
    )
    valuation.value(members, settings, out=tmp_path, skip_bad_rows=True)
    page = opened(valuation.report(tmp_path))
    assert page.evaluate("window.ran") is None
    assert page.locator("img, b, main a, header a").count() == 0
    assert f"By {MARKUP}" in page.locator("h2").all_inner_texts()
    assert page.locator(".ytick text").all_text_contents().count(LINK) == 1
    assert LINK in page.locator(".legendtext").all_text_contents()


def test_a_folder_with_only_a_comparison(opened, tmp_path):
    valuation.value(census(), config(), out=tmp_path / "run")
    valuation.compare(tmp_path / "run", tmp_path / "run", out=tmp_path / "movement")
    assert opened(valuation.report(tmp_path / "movement")).locator("main h2").all_inner_texts() == [
        "Why the liability moved",
        "Gain or loss by cause",
    ]
    assert "Defined benefit obligation" in valuation.report(
        tmp_path / "movement", purpose="accounting"
    ).read_text("utf-8")


def test_its_size_does_not_grow_with_the_census(tmp_path):
    def size(members):
        rows = fund(members).with_columns(salary=pl.when(pl.col("age") > 30).then("salary"))
        valuation.value(rows, config(output={"group_by": ["member_id"]}), out=tmp_path, skip_bad_rows=True)
        assert not (tmp_path / "report.html").exists(), "a report must not outlive its results"
        return valuation.report(tmp_path).stat().st_size

    assert abs(size(20_000) - size(500)) < 2000


def test_a_folder_without_results(tmp_path):
    assert "has no run.json" in cli("report", tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())
