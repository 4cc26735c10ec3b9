"""`compare` warns when a movement comes from how the censuses were read."""

import pytest

import valuation
from tests.support import census, config

PLAIN, OPTIONAL, NEEDED = "pay", "pay - optional(funded, 0)", "pay - funded"
NEWLY_READ, IN_ONE = "Only the later settings read funded", "Both settings read funded, but only one census"


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        ((PLAIN, True), (OPTIONAL, True), NEWLY_READ),
        ((PLAIN, False), (OPTIONAL, True), NEWLY_READ),
        ((PLAIN, True), (NEEDED, True), NEWLY_READ),
        ((OPTIONAL, False), (OPTIONAL, True), IN_ONE),
        ((OPTIONAL, True), (OPTIONAL, False), IN_ONE),
        ((OPTIONAL, None), (OPTIONAL, True), IN_ONE),
        ((OPTIONAL, True), (OPTIONAL, None), IN_ONE),
        ((PLAIN, False), (NEEDED, True), None),
        ((PLAIN, True), (OPTIONAL, False), None),
        ((OPTIONAL, True), (OPTIONAL, True), None),
    ],
)
def test_a_column_that_only_one_run_read(before, after, expected, tmp_path):
    for name, (amount, has_column) in (("before", before), ("after", after)):
        settings = config(
            {"name": "sum", "form": "lump_sum", "amount": amount}, accounting={"benefits_paid": 0}
        )
        row = {True: {"Funded": 1e7}, None: {"Funded": None}, False: {}}[has_column]
        valuation.value(census(row), settings, out=tmp_path / name)
    notes = valuation.compare(tmp_path / "before", tmp_path / "after").movement_notes
    warnings = notes.filter(kind="warning")["text"]
    assert [warning.startswith(expected) for warning in warnings] == [True] * bool(expected)


@pytest.mark.parametrize(
    ("row", "unread", "name"),
    [
        ({"bup": 58}, {"ignore": ["bup"]}, "retirement_age"),
        ({"Kenaikan Pensiun": 0.03}, {"meanings": {"Kenaikan Pensiun": "own"}}, "pension_increase"),
    ],
)
def test_a_built_in_column_that_only_one_run_read(row, unread, name, tmp_path):
    for folder, options in (("read", {}), ("unread", unread)):
        valuation.value(
            census(row), config(census=options, accounting={"benefits_paid": 0}), out=tmp_path / folder
        )
    for before, after, which in (("read", "unread", "earlier"), ("unread", "read", "later")):
        notes = valuation.compare(tmp_path / before, tmp_path / after).movement_notes
        (warning,) = notes.filter(kind="warning")["text"]
        assert warning.startswith(f"Only the {which} run read a census column as the built-in {name},")
