"""What can be checked in the manual without running it."""

import re

import pytest

from docs.tools.pages import PAGES, ROOT, anchors, blocks, prose
from inputs.settings import schema

# Names of products, files and courses, and a Roman number.
NOT_ABBREVIATIONS = {"AMD", "AVX", "EPYC", "III", "JAX", "README", "STAT", "ZIP"}

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@every_page
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []


@every_page
def test_a_function_is_in_the_file_that_its_link_opens(page):
    for name, path in re.findall(r"\[`(\w+)`\]\(([^)]*\.py)\)", prose(page)):
        assert re.search(rf"(def|class) {name}\b", (page.parent / path).read_text("utf-8")), name


@every_page
def test_no_block_escapes_its_check_by_a_misspelling(page):
    languages = {"sh", "python", "sql", "text", "toml", "csv", "console", "plain", "dockerfile"}
    for block in blocks(page):
        assert block.language in languages, f"line {block.line}"
        assert {*block.options} <= {"file", "append", "status", "fragment"}, f"line {block.line}"
    assert "```" not in prose(page), "A fence is indented, or is not closed."


def test_every_page_is_listed_in_the_readme_or_on_its_parent_page():
    for page in PAGES[1:]:
        parent = page.parent.with_suffix(".md")
        contents = parent if parent.exists() else ROOT / "README.md"
        assert f"]({page.relative_to(contents.parent).as_posix()})" in prose(contents), page.name


def test_the_glossary_has_every_abbreviation_and_cost_method():
    glossary = prose(ROOT / "docs" / "glossary.md")
    for_users = (prose(page) for page in PAGES if page.parent.name != "development")
    words = re.sub(r'`[^`]*`|"[^"\n]*"|<!--.*?-->', "", "\n".join(for_users))
    used = {*re.findall(r"\b[A-Z]{2,}\b", words)} - NOT_ABBREVIATIONS
    assert {name for name in used if not re.search(rf"\b{name}\b", glossary)} == set()
    methods = schema.of_settings()["properties"]["funding"]["properties"]["method"]["enum"]
    assert [name for name in methods if f"`{name}`" not in glossary] == []
