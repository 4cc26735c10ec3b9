"""Lists each exit with its factors, for `explain`, `compare` and the service table's columns."""

import math
from typing import Any, NamedTuple

from kernels.basis.layout import ANNIVERSARY, LAST_AGE
from kernels.service import benefits, career
from kernels.service.benefits import Exit, Payment
from kernels.service.clock import Piece
from kernels.service.life import Basis, Life
from kernels.service.member import Member
from kernels.service.pensions import window_on
from kernels.service.sums import ACCRUED_BENEFIT, Wanted, each_payment
from kernels.vector.data import list_row
from kernels.vector.operations import maximum, minimum, times, where


class Line(NamedTuple):
    """One payout on one exit, with the factors of its value.

    Times are years from the member's start. An exit at one moment begins and ends then.
    """

    row: float
    payout: float
    year_of_age: float
    at_close: float  # 1 if it belongs to the time before it: an award, or an exit at a year's end
    is_early: float  # 1 for an exit that a rate gives, and 0 for an award or the retirement age
    begin: float
    time: float
    end: float
    starts: float  # when its pension does
    stops: float  # when a formula ends it, or infinity
    pay: float
    in_service: float
    chance: float
    amount: float
    annuity: float
    weight: float  # of the payout's form. The annuity includes it.
    discount: float
    earned: float  # of the amount, by the first horizon
    earned_next: float


def _paid_between(life: Life, paid: Payment) -> tuple[float, float]:
    """The ages at which a pension starts and stops."""
    pension, moment = paid.benefit.pension, paid.exit.moment
    if pension is not None and paid.window is not None:
        start, stop = window_on(pension, paid.window, moment.year)
        stops = where(stop <= LAST_AGE, stop + moment.part * pension.has_term, math.inf)
        return maximum(moment.age, start), stops
    deferred = pension is not None and pension.deferred
    return maximum(moment.age, life.clock.retirement_age) if deferred else moment.age, math.inf


def line_of(life: Life, paid: Payment, split: str | None) -> Line:
    exit, moment, start = paid.exit, paid.exit.moment, life.clock.start
    piece, (starts, stops) = (
        moment.piece or Piece(moment.year, moment.part, moment.part),
        _paid_between(life, paid),
    )
    counts = paid.annuity.value != 0.0
    earned = [
        where(counts, times(*benefits.earned(life, paid, horizon, split != ACCRUED_BENEFIT)), 0.0)
        if split
        else 0.0
        for horizon in range(2)
    ]
    return Line(
        row=life.member.row,
        payout=paid.benefit.number,
        year_of_age=moment.year,
        at_close=where((exit.cause == ANNIVERSARY) | (moment.part == 1.0), 1.0, 0.0),
        is_early=0.0 if exit.is_last or exit.cause == ANNIVERSARY else 1.0,
        begin=moment.year + piece.begin - start,
        time=moment.age - start,
        end=moment.year + piece.end - start,
        starts=starts - start,
        stops=stops - start,
        pay=exit.formulas.names.pay,
        in_service=1.0 if life.pay is None else exit.in_service,
        chance=exit.chance,
        amount=where(counts, paid.amount, 0.0),
        annuity=paid.annuity.value,
        weight=paid.weight,
        discount=paid.discount,
        earned=earned[0],
        earned_next=earned[1],
    )


class _Trace(NamedTuple):
    life: Life
    split: str | None
    lines: Any
    until: float

    def on_exit(self, exit: Exit) -> None:
        each_payment(self.life, exit, self._list, skip=False)

    def _list(self, paid: Payment) -> None:
        line = line_of(self.life, paid, self.split)
        list_row((line.chance != 0.0) & (line.begin <= self.until), self.lines, *line)

    def on_piece(self, piece: Piece, contribution: float, first: float, last: float) -> None:
        """Contributions are not listed."""

    def on_stretch(self, stretch: Piece, first: float, last: float) -> None:
        """The funding annuities are not listed."""


def list_exits(member: Member, basis: Basis, wanted: Wanted, lines: Any, until: float) -> dict[str, float]:
    """Add a `Line` for every payment on the exits that begin by this time. There is no other result."""
    life = Life(member, basis, wanted.horizons)
    last = None if basis.in_payment else minimum(life.clock.stop_year, life.clock.first_year + until + 2.0)
    career.walk(life, _Trace(life, wanted.split, lines, until), last)
    return {}
