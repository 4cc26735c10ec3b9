"""Warns where two runs read the census differently, since that moves the liability with no real cause."""

from collections.abc import Iterator

from inputs.census import own_columns
from inputs.files.names import plain
from inputs.settings.settings_file import Config
from valuation.basis.formulas import Formulas
from valuation.pricing import census_fit
from valuation.runs.stored import BUILT_IN_SINCE_0_2, Stored

_NOT_YET_HIRED = "hire_date .* is after the valuation date"
# The built-in columns that override the plan or the assumptions for a member.
_OVERRIDES = (
    "retirement_age",
    "retirement_date",
    "spouse_age",
    "married",
    "survivor_fraction",
    "guarantee_years",
    *BUILT_IN_SINCE_0_2,
)


def _is_stored(name: str, terms: list[str]) -> bool:
    return name in terms or own_columns.key_of(name) in terms


def _was_passed_over(name: str, before: Stored, after: Stored) -> bool:
    """Returns whether the earlier census had this column, but its run did not read it."""
    earlier, later = (run.json("run.json").get("reading", {}).get("census", []) for run in (before, after))
    headers = [
        header
        for file in later
        for column in file["columns"]
        if column["name"] == name
        for header in column["headers"]
    ]
    return not {*map(plain, [name, *headers])}.isdisjoint(
        plain(header) for file in earlier for header in file["unused"]
    )


def columns_from_later_run(before: Stored, after: Stored) -> list[str]:
    """Returns the columns that the earlier release could not read, and that are taken from the later run.

    Their effect is then a correction. The first release did not record which columns it passed over.
    """
    has_record = "reading" in before.json("run.json")
    return [
        name
        for name in before.unread
        if name in after.terms and (not has_record or _was_passed_over(name, before, after))
    ]


def _of_formulas(before: Stored, after: Stored, old: Config, new: Config) -> Iterator[str]:
    """Yields warnings about census columns that the formulas read in only one of the runs."""
    then, now = census_fit.columns_used(old), census_fit.columns_used(new)
    optional = {*now.optional_numbers} - {*new.settings.census.pay_history}
    earlier, later = before.terms, after.terms
    newly_read = [
        name
        for name in now.names
        if name not in then.names
        and _is_stored(name, later)
        and not _is_stored(name, earlier)
        and (name in optional or _was_passed_over(name, before, after))
    ]
    if newly_read:
        yield (
            f"Only the later settings read {' and '.join(newly_read)} from the census, so the whole effect "
            "is shown as a change of plan or assumptions in this period. If the rule already applied at the "
            "earlier date, add it to the earlier settings, and run that valuation again."
        )
    in_both = [name for name in now.names if name in then.names and name in optional]
    if in_one := [name for name in in_both if _is_stored(name, earlier) != _is_stored(name, later)]:
        yield (
            f"Both settings read {' and '.join(in_one)}, but only one census gives values, so the whole "
            "effect is shown as experience or a change of plan in this period. Give them in both years."
        )


def _of_overrides(before: Stored, after: Stored, taken_over: list[str]) -> Iterator[str]:
    """Yields a warning for each built-in column of a member's own terms that only one of the runs read."""
    for name in _OVERRIDES:
        then, now = name in before.terms, name in after.terms
        is_correction = name in taken_over and not _is_stored(name, before.terms)
        # The column may be there in both, and have nothing in it until the first member needs it.
        both_read = all(name in run.json("run.json").get("built_in_columns", ()) for run in (before, after))
        if then != now and not is_correction and not (both_read and name == "pension_start_date"):
            yield (
                f"Only the {'earlier' if then else 'later'} run read a census column as the built-in {name}, "
                "so its effect is shown as experience. If both censuses have that column, run both with this "
                "release and the same [census] settings."
            )


def _of_pay(before: Stored, after: Stored, old: Config) -> Iterator[str]:
    """Yields a warning if the earlier plan depends on pay, and the later census gives none."""
    then, now = (run.json("run.json")["totals"]["salary"] for run in (before, after))
    if (
        then
        and not now
        and Formulas(old.settings, old.source).reads_pay
        and after.frame("summary")["status"].eq("active").any()
    ):
        yield (
            "The later census gives no pay, but the earlier plan depends on it. So a part of the change of "
            "plan is shown as a fall in pay. Give the later census its salary column, and run it again."
        )


def _of_rejected_rows(before: Stored, after: Stored) -> Iterator[str]:
    """Yields warnings about members who seem to leave or join only because one run rejected their rows."""
    if len(ids := after.rejected_members()) and len(al := before.liabilities_of(ids)):
        yield (
            f"The later run rejected the rows of {len(al):,} of the earlier run's members, with an al "
            f"of {al.sum():,.0f}. They are shown as leavers, so the movement has a gain that is not real. "
            "Correct the rows in its rejects.parquet, and run it again."
        )
    if len(ids := before.rejected_members(_NOT_YET_HIRED)) and len(al := after.liabilities_of(ids)):
        yield (
            f"The earlier run rejected the rows of {len(al):,} of the later run's members, with an al "
            f"of {al.sum():,.0f}. They are shown as joiners, so the movement has a cost that is not real. "
            "Correct the rows in its rejects.parquet, and run it again."
        )


def doubts(before: Stored, after: Stored, old: Config, new: Config) -> Iterator[str]:
    """Yields every warning about how the two runs read their censuses."""
    yield from _of_formulas(before, after, old, new)
    yield from _of_pay(before, after, old)
    yield from _of_rejected_rows(before, after)
    taken_over = columns_from_later_run(before, after)
    yield from _of_overrides(before, after, taken_over)
    if "retirement_date" in taken_over and old.settings.valuation_date < new.settings.valuation_date:
        yield (
            "The earlier release did not store retirement_date, so its members are given their dates from "
            "the later run. A date that really changed in the period is then part of `correction`. To avoid "
            "that, run the earlier census again."
        )
