"""Turns one member's payments into claims: lump sums by year, and the pensions that start, by annuity cell.

A pension that starts on a known date keeps that date. Pensions from exits that are spread over a piece are
added up by the year, counted from the valuation date, in which they start. `flows` spreads both.
Every amount is a pair: the whole of it, and its part for past service.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from kernels.basis.layout import NONE, YEARS
from kernels.service.annuities import between
from kernels.service.benefits import Payment
from kernels.service.clock import Moment, Piece
from kernels.service.instalments import (
    instalments_due,
    left_by_calendar,
    mean_risen_share,
    mean_share_due,
    risen_share,
    shares_of_halves,
)
from kernels.service.life import Benefit, Life
from kernels.service.pensions import Pension, next_birthday_weight, whole_windows, window_on
from kernels.vector.control import Tally, each, when
from kernels.vector.data import Table, Tallies, list_row
from kernels.vector.operations import (
    ceil,
    clip,
    divided,
    floor,
    maximum,
    minimum,
    times,
    where,
)

AMOUNT, VALUE = range(2)
DATED, SPREAD = range(2)
SHARED_AT_ONCE = 8  # how many values of `starting` one turn of the loop shares among the member's cells
Pair = tuple[float, float]


class ClaimTables(NamedTuple):
    """Where the claims are added up. A key for a year is the valuation year + 1."""

    lump_sums: Table  # by benefit, year, and AMOUNT or VALUE
    spread_lump_sums: Tallies  # likewise, and then by the part of the pair
    worth: Table  # the present value to which flows must add up: by payout, and DATED or SPREAD
    # Pensions that start, by year, place among `spread_payouts` and part of the pair, in one flat run.
    # The key 0 has what the coming year's pensions pay in it, beyond what they would if they started evenly.
    starting: Tallies  # the current member's
    spread: Table  # the same for all members, with one such run for each cell
    places: Table  # by cell: where its run begins in `spread`
    spread_payouts: tuple[int, ...]
    dated: Any  # a list of `Dated`, each followed by the member's cells and their weights
    months_left: Table  # to the next anniversary of the valuation date, from each day of a year


class Dated(NamedTuple):
    """A pension that starts on a known date. Its ages are whole, or NONE for a pension in payment."""

    payout: float
    exit_age: float
    start_age: float
    stop_age: float
    year: float  # the valuation year in which it starts
    # Of each half of the pension's own year, the share that falls in that valuation year and in the next.
    first_half_now: float
    second_half_now: float
    first_half_next: float
    second_half_next: float
    amount: float
    past_amount: float
    value: float  # the amount, discounted from the exit
    past_value: float


def first_year_share(pension: Pension, months_left: Table, part: float) -> float:
    """Returns the share of a year's instalments that is paid in the valuation year in which a pension starts.

    `part` says how far into that year it starts.
    """
    left = left_by_calendar(months_left, part)
    due = instalments_due(left * pension.per_year, pension.arrears, pension.arrears != 0.0)
    return due / pension.per_year


def _scaled(pair: Pair, factor: float) -> Pair:
    return times(pair[0], factor), times(pair[1], factor)


class Claims:
    """Takes each payment of one member's career, and adds it to the tables of claims."""

    def __init__(self, life: Life, tables: ClaimTables) -> None:
        self._life, self._tables, self._starts_spread = life, tables, False
        self._sums: dict[tuple[int, Any], tuple[Tally, Tally]] = defaultdict(lambda: (Tally(), Tally()))

    def _add(self, benefit: Benefit, name: Any, pair: Pair) -> None:
        for tally, term in zip(self._sums[benefit.number, name], pair, strict=True):
            tally.add(term)

    def _total(self, benefit: Benefit, name: Any) -> Pair:
        whole, past = self._sums[benefit.number, name]
        return whole.total, past.total

    def add(self, paid: Payment, past_amount: float) -> None:
        """Adds the claims of one payment. `past_amount` is the part of its amount for past service."""
        benefit, pension, moment = paid.benefit, paid.benefit.pension, paid.exit.moment
        heads = where(paid.annuity.value != 0.0, self._life.member.heads, 0.0)
        amounts = _scaled((paid.amount, past_amount), heads)
        values, expected = (
            (paid.value(amounts[0]), paid.value(amounts[1])),
            _scaled(amounts, times(paid.weight, paid.exit.chance)),
        )
        if pension is None:
            self._add_lump_sum(benefit.reported_as, moment, (expected, values))
            return
        is_spread = moment.piece is not None and paid.window is None and not pension.deferred
        self._add(benefit, SPREAD if is_spread or pension.on_death_while_waiting else DATED, values)
        if pension.deferred and not paid.exit.is_last:
            self._add_deferred(paid, pension, expected)
        elif moment.piece is not None and is_spread:
            self._add_spread(paid, pension, moment.piece, expected)
        else:
            self._add_dated(paid, pension, expected)

    def _years(self, piece: Piece) -> list[tuple[float, float]]:
        """Returns the keys of the two valuation years in which a piece's exits fall, each with its share."""
        clock = self._life.clock
        before = clip(divided(clock.today - clock.first_year - piece.begin, piece.length), 0.0, 1.0)
        return [(piece.year - clock.first_year, before), (piece.year - clock.first_year + 1.0, 1.0 - before)]

    def _add_lump_sum(self, benefit: int, moment: Moment, pairs: tuple[Pair, Pair]) -> None:
        for kind, pair in zip((AMOUNT, VALUE), pairs, strict=True):
            if moment.piece is None:
                year = clip(floor(moment.age - self._life.clock.today), 0.0, YEARS - 1.0)
                self._tables.lump_sums.add((benefit, year + 1.0, kind), *pair)
            for year, share in self._years(moment.piece) if moment.piece else ():
                for part, term in enumerate(pair):
                    self._tables.spread_lump_sums.add((benefit, year, kind, part), term * share)

    def _add_spread(self, paid: Payment, pension: Pension, piece: Piece, expected: Pair) -> None:
        """Adds a pension that starts at any time in the piece to the member's totals by year."""
        annuities, risen = self._life.annuities, 1.0
        if annuities.columns.rises_in is not None:
            rise = self._life.clock.today + annuities.columns.rises_in
            risen += annuities.increase(pension, paid.exit.moment.age) * mean_risen_share(
                rise, piece, pension.per_year
            )
        place = self._tables.spread_payouts.index(paid.benefit.number)
        self._starts_spread, size = True, 2.0 * len(self._tables.spread_payouts)
        for year, share in self._years(piece):
            for part, term in enumerate(expected):
                self._tables.starting.add(year * size + (2.0 * place + part), term * (share * risen))
        soonest = piece.year + piece.begin - self._life.clock.today

        def add_coming_year(_: tuple[()]) -> tuple[()]:
            latest, terms = minimum(soonest + piece.length, 1.0), (pension.per_year, pension.arrears)
            extra = mean_share_due(soonest, latest, *terms) - mean_share_due(0.0, 1.0, *terms)
            for part, term in enumerate(expected):
                share = divided(latest - soonest, piece.length) * extra
                self._tables.starting.add(2.0 * place + part, term * (share * risen))
            return ()

        when(soonest < 1.0, add_coming_year, ())

    def _share_among_cells(self, turn: float, _: tuple[()]) -> tuple[()]:
        """Moves some of the member's totals by year to the cells that they blend, by weight."""
        tables, first = self._tables, turn * SHARED_AT_ONCE
        taken = [tables.starting.take(first + float(place)) for place in range(SHARED_AT_ONCE)]
        for cell in self._life.annuities.cells:
            tables.spread.add((tables.places[cell.number], first), *(term * cell.weight for term in taken))
        return ()

    def _add_deferred(self, paid: Payment, pension: Pension, expected: Pair) -> None:
        """Adds an exit's deferred pension to two running sums of values, which `close` turns into a claim.

        All such pensions start at the retirement age, so one claim serves them. Both sums leave out early
        increases. The "exact" sum discounts from the two birthdays themselves, so that it turns back into an
        exact number of survivors.
        """
        life, moment = self._life, paid.exit.moment
        younger, older = life.annuities.on_birthdays(pension.column, moment.year)
        first, last = (life.discount(Moment(moment.year, part)) for part in (0.0, 1.0))
        self._add(
            paid.benefit, "plain", _scaled(expected, between(younger, older, moment.part) * paid.discount)
        )
        self._add(
            paid.benefit, "exact", _scaled(expected, between(younger * first, older * last, moment.part))
        )

    def _add_dated(self, paid: Payment, pension: Pension, expected: Pair) -> None:
        """Lists a pension that starts on a known date, shared between the birthdays around the exit."""
        life, moment, window = self._life, paid.exit.moment, paid.window
        time, part = moment.age - life.clock.today, next_birthday_weight(pension, moment.year, moment.part)
        waits = False
        if life.basis.in_payment:
            time = 0.0 if life.member.elapsed is None else life.member.elapsed
        elif window is not None and window.start is not None:
            starts = window_on(pension, window, moment.year)[0]
            waits = starts > moment.age
            time, part = where(waits, starts - life.clock.today, time), where(waits, moment.part, part)
        first = first_year_share(pension, self._tables.months_left, time - floor(time))
        if moment.piece is not None:
            middle, reach = time - floor(time), moment.piece.length / 2.0
            soonest, latest = maximum(middle - reach, 0.0), minimum(middle + reach, 1.0)
            first = where(waits, first, mean_share_due(soonest, latest, pension.per_year, pension.arrears))
        for birthday, near in ((moment.year, 1.0 - part), (moment.year + 1.0, part)):
            for whole, weight in [(None, 1.0)] if window is None else whole_windows(window, moment.age):
                ages = (NONE, NONE, NONE) if life.basis.in_payment else (birthday, birthday, float(NONE))
                if whole is not None:
                    ages = birthday, *window_on(pension, whole, birthday)
                amounts = _scaled(expected, near * weight)
                self._list(
                    paid.benefit, pension, ages, (time, first), amounts, _scaled(amounts, paid.discount)
                )

    def _list(
        self, benefit: Benefit, pension: Pension, ages: tuple[float, float, float], start: Pair, *pairs: Pair
    ) -> None:
        """Lists one `Dated` claim, with the member's cells.

        `start` has the pension's time of starting and its `first_year_share`. The pairs are its amounts and
        its values.
        """
        annuities, (time, first), (amounts, values) = self._life.annuities, start, pairs
        halves, now, later = shares_of_halves(first, pension.first_half), 1.0, 1.0
        if annuities.columns.rises_in is not None:
            risen, increase = (
                risen_share(
                    annuities.columns.rises_in - time, pension.per_year, annuities.columns.months_to_rise
                ),
                annuities.increase(pension, self._life.clock.today + time),
            )
            now += increase * divided(maximum(first + risen - 1.0, 0.0), first) * where(first > 0.0, 1.0, 0.0)
            later += increase * where(first < 1.0, minimum(divided(risen, 1.0 - first), 1.0), 0.0)
        shares = halves[0] * now, halves[1] * now, (1.0 - halves[0]) * later, (1.0 - halves[1]) * later
        dated = Dated(benefit.number, *ages, floor(time), *shares, *amounts, *values)
        cells = [field for cell in annuities.cells for field in cell]
        list_row((amounts[0] != 0.0) | (amounts[1] != 0.0), self._tables.dated, *dated, *cells)

    def close(self) -> None:
        """Posts the spread and the deferred pensions, and what each is worth.

        Call it when the career ends.
        """
        life, age = self._life, self._life.clock.stop_year
        if self._starts_spread:
            size = (age - life.clock.first_year + 1.0) * (2.0 * len(self._tables.spread_payouts))
            each(0.0, ceil(size / SHARED_AT_ONCE), self._share_among_cells, ())
        for benefit in life.basis.benefits:
            if benefit.pension is not None and (benefit.number, "plain") in self._sums:
                annuity = life.annuities.on_birthday(benefit.pension.column, life.clock.retires.year)
                # The test is for 0 alone, since a correction for age may be negative.
                per_annuity = 1.0 / where(annuity != 0.0, annuity, math.inf)
                amounts = _scaled(
                    self._total(benefit, "exact"),
                    per_annuity / life.discount(Moment(life.clock.retires.year, 0.0)),
                )
                values = _scaled(self._total(benefit, "plain"), per_annuity)
                time = age - life.clock.today
                first = first_year_share(benefit.pension, self._tables.months_left, time - floor(time))
                self._list(benefit, benefit.pension, (age, age, NONE), (time, first), amounts, values)
            for kind in (DATED, SPREAD):
                if (benefit.number, kind) in self._sums:
                    self._tables.worth.add((benefit.number, kind), *self._total(benefit, kind))
