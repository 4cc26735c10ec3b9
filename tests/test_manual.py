"""Runs the manual's sh, python, sql and toml blocks, page by page. Console blocks are tested elsewhere."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import duckdb
import pytest

import valuation
from inputs.settings.section import Section
from tests.support import ROOT, census, changed, close, config

PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(sh|python|sql|toml)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def shell(script):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-ec", script], env=os.environ | {"PATH": path}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("results"))
    names = {}
    for language, text in blocks(page):
        if language == "sh":
            assert shell(text)
        elif language == "python":
            exec(text, names)
        elif language == "sql":
            assert len(duckdb.sql(text).fetchall()) == 2
        else:
            members = census({"Kode Peserta": "1"})
            assert (
                valuation.value(members, changed(config(), **tomllib.loads(text))).members["pvfb"].item() > 0
            )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [title.lower().replace(" ", "-") for title in titles], anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_function_is_in_the_file_that_its_link_opens(page):
    for name, path in re.findall(r"\[`(\w+)`\]\(([^)]*\.py)\)", page.read_text("utf-8")):
        assert re.search(rf"(def|class) {name}\b", (page.parent / path).read_text("utf-8")), name


def test_every_setting_is_in_the_manual():
    text = "".join(
        (ROOT / "docs" / name).read_text("utf-8")
        for name in ("settings.md", "census.md", "formulas.md", "psak-219.md", "funding.md", "reports.md")
    )
    keys = {key for section in Section.__subclasses__() for key in section.model_fields}
    assert {key for key in keys if not re.search(rf"[`\n.\[]{key}\b", text)} == set()


def test_the_ten_steps_reach_the_printed_premiums():
    rows = shell(f"python '{ROOT}/examples/monthly-premium/ten_steps.py'").replace(",", "").splitlines()[1:]
    _, _, ten_steps, correct = zip(*(map(float, row.split()) for row in rows), strict=True)
    assert ten_steps == close((428_941.07, 467_406.11, 527_427.62), rel=0.002)
    assert correct == (339_981.65, 378_959.50, 448_364.68)
