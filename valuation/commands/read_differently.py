"""Warns where two runs read the census differently, since that moves the liability with no real cause."""

from collections.abc import Iterator

from inputs.census import own_columns
from inputs.files.names import plain
from inputs.settings.settings_file import Config
from valuation.commands.stored import Stored
from valuation.pricing import census_fit


def _is_stored(name: str, terms: list[str]) -> bool:
    return name in terms or own_columns.key_of(name) in terms


def _was_passed_over(name: str, before: Stored, after: Stored) -> bool:
    """Whether the earlier census had this column, and its run did not read it."""
    earlier, later = (own.json("run.json").get("reading", {}).get("census", []) for own in (before, after))
    headers = [
        header
        for file in later
        for own in file["columns"]
        if own["name"] == name
        for header in own["headers"]
    ]
    return not {*map(plain, [name, *headers])}.isdisjoint(
        plain(header) for file in earlier for header in file["unused"]
    )


def found(before: Stored, after: Stored, old: Config, new: Config) -> Iterator[str]:
    then, now = census_fit.columns_used(old), census_fit.columns_used(new)
    earlier, later = before.terms(), after.terms()
    optional = {*now.optional_numbers} - {*new.settings.census.pay_history}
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
    in_both = [name for name in now.names if name in then.names]
    if in_one := [
        name for name in in_both if name in optional and _is_stored(name, earlier) != _is_stored(name, later)
    ]:
        yield (
            f"Both settings read {' and '.join(in_one)}, but only one census has such a column, so its "
            "whole effect is shown as a gain or loss of this period. Give the same columns in both years."
        )
    for name in in_both:
        if _is_stored(name, earlier) and _is_stored(name, later) and (name in earlier) != (name in later):
            yield (
                f"One run read the census column {name} with its built-in meaning and the other did not, so "
                f"the difference is shown as experience. Run both with the same [census] meanings.{name}."
            )
