"""The time for which members are watched, cut into segments, with the exits that the rates expect in each."""

from typing import Any, NamedTuple

import numpy as np

from kernels.arithmetic import snap
from kernels.arrays import Floats, Ints
from kernels.basis import layout
from kernels.basis.layout import NONE
from kernels.service import exposure
from kernels.service.clock import INSTANT
from valuation.pricing.engine import Engine
from valuation.pricing.lives import Members

# The table of mortality for each status.
MORTALITY_OF = np.array(
    [
        layout.DEATH,
        layout.DEFERRED_MORTALITY,
        layout.PENSIONER_MORTALITY,
        layout.DISABLED_MORTALITY,
        layout.SPOUSE_MORTALITY,
        layout.MORTALITY,
    ]
)


class Segments(NamedTuple):
    """Spans of time in which members are watched, in years from the valuation date.

    An exit is a segment of no length.
    """

    row: Ints
    begin: Floats
    length: Floats
    leaves_by: Ints  # the cause of an exit, or NONE


def between(age: Floats, service: Floats, begin: Floats, end: Floats) -> Segments:
    """Returns each row's time from `begin` to `end`, cut at every birthday and anniversary of hire.

    Where `service` is NaN, it is cut at birthdays only. Each segment begins an instant late, so that rounding
    cannot put it before its own birthday.
    """
    row: Any = np.arange(len(age))
    segments = []
    age, service, begin, end = snap(age), snap(service), snap(begin), snap(end)
    while True:
        unfinished = np.flatnonzero(end - begin > 2 * INSTANT)
        row, age, service, begin, end = (
            column.take(unfinished) for column in (row, age, service, begin, end)
        )
        birthday, anniversary = (
            np.floor(years + begin + 2 * INSTANT) + 1.0 - years for years in (age, service)
        )
        stop = np.fmin(np.minimum(birthday, end), anniversary)
        segments.append((row, begin + 2 * INSTANT, stop - begin))
        if not len(row):
            rows, begins, lengths = (np.concatenate(column) for column in zip(*segments, strict=True))
            return Segments(rows, begins, lengths, np.full(len(rows), NONE))
        begin = stop


def in_service(engine: Engine, members: Members, segments: Segments) -> dict[str, Floats]:
    """Returns the exposure and the expected exits in each segment, as `exposure.in_service` names them.

    They are for one life, whatever the row's `count`.
    """
    lives = members.take(segments.row).replaced(elapsed=segments.begin).lives
    return engine.run_on_lives(
        exposure.in_service, lives, length=segments.length, leaves_by=segments.leaves_by
    )


def hired_years_ago(members: Members) -> Floats:
    """Returns the years since hire, which select mortality reads.

    They are NaN where the census gave no service, which a run stores as 0.
    """
    return np.where(members.lives.service > 0, members.lives.service, np.nan)


def out_of_service(engine: Engine, members: Members, segments: Segments) -> dict[str, Floats]:
    """Returns each segment's exposure, expected deaths and chance of death, for non-active members."""
    lives, row = members.lives, segments.row
    return engine.of_deaths(
        MORTALITY_OF[lives.status[row]],
        lives.class_number[row] if len(lives.class_number) else np.zeros(len(row), int),
        lives.sex[row],
        age=lives.age[row],
        service=hired_years_ago(members)[row],
        elapsed=segments.begin,
        length=segments.length,
        leaves_by=segments.leaves_by,
    )


def chance_of_death(engine: Engine, members: Members, years: float) -> Floats:
    """Returns the chance that each member dies within these years. The members must not be active."""
    rows = len(members)
    segments = between(members.lives.age, hired_years_ago(members), np.zeros(rows), np.full(rows, years))
    living = np.ones(rows)
    np.multiply.at(
        living, segments.row, 1.0 - np.minimum(out_of_service(engine, members, segments)["chance"], 1)
    )
    return 1.0 - living
