"""Runs the manual's examples, page by page, and checks the output that each page shows."""

import subprocess
import sys
import tomllib

import pytest

import valuation
from docs.tools import examples, shown_output
from docs.tools.pages import PAGES, ROOT, blocks
from tests.support import census, changed, close, config


def pages_with(wanted):
    found = [page for page in PAGES if any(map(wanted, blocks(page)))]
    return pytest.mark.parametrize("page", found, ids=lambda page: str(page.relative_to(ROOT)))


def is_part_of_a_plan(block):
    return block.language == "toml" and not block.options


@pages_with(lambda block: examples.is_run(block) or block.language == "text")
def test_the_examples_print_what_the_page_shows(page, tmp_path):
    outputs = [*examples.outputs(page, tmp_path)]
    for (block, printed), (following, _) in zip(outputs, [*outputs[1:], (None, "")], strict=True):
        if block.language == "text":
            assert shown_output.is_true(block.text, printed), (
                f"Line {block.line} shows other output. Run `python3 start.py manual`. It printed:\n{printed}"
            )
        elif printed.strip():
            assert following and following.language == "text", f"Line {block.line} does not show its output."


@pages_with(is_part_of_a_plan)
def test_each_part_of_a_plan_can_be_valued(page):
    for block in filter(is_part_of_a_plan, blocks(page)):
        settings = changed(config(), **tomllib.loads(block.text))
        assert valuation.value(census({"Kode Peserta": "1"}), settings).members["pvfb"].item() > 0


@pages_with(examples.is_file)
def test_the_reader_is_told_the_name_of_each_file(page):
    """The options of a block are hidden when a page is displayed."""
    for block in filter(examples.is_file, blocks(page)):
        name = block.options.get("file") or block.options["append"]
        assert f"`{name}`" in block.introduction, f"line {block.line}"


def test_the_ten_steps_reach_the_printed_premiums():
    script = ROOT / "examples" / "monthly-premium" / "ten_steps.py"
    rows = subprocess.check_output([sys.executable, script], text=True).replace(",", "").splitlines()[1:]
    _, _, ten_steps, correct = zip(*(map(float, row.split()) for row in rows), strict=True)
    assert ten_steps == close((428_941.07, 467_406.11, 527_427.62), rel=0.002)
    assert correct == (339_981.65, 378_959.50, 448_364.68)
