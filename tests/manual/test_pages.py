"""What can be checked in the manual without running it."""

import re

import pytest

from docs.tools.pages import PAGES, ROOT, anchors, blocks, prose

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
