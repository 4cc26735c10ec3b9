"""The tutorial's check by hand is right, and the two languages tell the reader to do the same."""

import math
import re
import tomllib

import pytest

from docs.tools.pages import ROOT, blocks, prose

ENGLISH, INDONESIAN = ROOT / "docs" / "tutorial.md", ROOT / "docs" / "tutorial-id.md"
NUMBER = r"\d+(?:[.,]\d+)*"


def rows_of_arithmetic(page):
    """Each row of the check by hand as a Python expression, and its result as the page prints it."""
    text = prose(page)
    if page == INDONESIAN:
        text = text.translate(str.maketrans(".,", ",."))
    text = re.sub(r" (million|juta)", "", text).translate(str.maketrans("×÷−", "*/-", ","))
    return re.findall(rf"(?m)((?:\(|\d)[\d.() */-]*[*/][\d.() */-]*) \| ({NUMBER}) \|$", text)


@pytest.mark.parametrize("page", [ENGLISH, INDONESIAN], ids=["en", "id"])
def test_the_check_by_hand_is_right_and_reaches_what_explain_shows(page):
    rows = rows_of_arithmetic(page)
    (shown,) = (block.text for block in blocks(page) if "in_service" in block.text)
    explained = dict(zip(*(line.replace(",", "").split() for line in shown.splitlines()[:2]), strict=True))
    columns = ["pay", "amount", "chance", "discount", "annuity", "present_value", "past", "this_year"]
    for (expression, result), column in zip(rows, columns, strict=True):
        decimals, in_millions = len(result.partition(".")[2]), column in columns[-3:]
        by_hand = eval(expression) / (1e6 if column == "present_value" else 1)
        assert math.isclose(round(by_hand, decimals), float(result)), expression
        assert f"{float(explained[column]) / (1e6 if in_millions else 1):.{decimals}f}" == result, column


def steps(page):
    """What the reader types and sees, without the comments and the words of the report."""
    for block in blocks(page):
        if block.language == "toml":
            yield tomllib.loads(block.text) | {"report": None}
        elif block.language != "plain":
            yield block.text.replace(" --language id", "")


def test_both_languages_have_the_same_steps():
    assert [*steps(INDONESIAN)] == [*steps(ENGLISH)]
