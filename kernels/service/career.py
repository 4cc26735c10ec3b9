"""Walks one member through service, year by year, and tells a listener of every exit on the way.

In each year of age, causes that are timed at the start act first. Then comes each piece of the year, with
its exits in the middle and any award at its end. Causes that are timed at the end act last. At the
retirement age, all who are left retire.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from kernels.basis import faults
from kernels.basis.layout import ANNIVERSARY, END, MID_YEAR, NONE, RETIREMENT, START, WITHDRAWAL
from kernels.service import decrements
from kernels.service.balances import (
    CONTRIBUTIONS,
    Amounts,
    Balances,
    balance_at_end,
    balance_in_middle,
    paid_in,
)
from kernels.service.benefits import Exit, checked
from kernels.service.clock import INSTANT, Moment, Piece
from kernels.service.decrements import Decrement
from kernels.service.formulas import Formulas
from kernels.service.indices import growth_in_halves
from kernels.service.life import Life
from kernels.service.pieces import Pieces, Year
from kernels.vector.control import each
from kernels.vector.operations import floor, fraction, where


class State(NamedTuple):
    in_service: float
    balances: Balances


class Listener(Protocol):
    def on_exit(self, exit: Exit) -> None: ...

    def on_piece(self, piece: Piece, contribution: float, first: float, last: float) -> None:
        """Takes a piece's yearly rate of contribution, and the chance of being in service at its ends."""

    def on_stretch(self, stretch: Piece, first: float, last: float) -> None:
        """Takes a stretch over which, for funding, the chance of being in service is a straight line."""


def opening_state(life: Life) -> State:
    opening = life.member.balances or (0.0,) * len(life.basis.balances)
    return State(1.0, Balances(opening, (opening,) * len(life.horizons)))


def walk(life: Life, listener: Listener, until: float | None = None) -> State:
    """Returns the state at the retirement age. With `until`, the years from that age on are left out."""
    clock = life.clock

    def through(age: float, state: State) -> State:
        return life.pieces.through_year(age, lambda *step: _year(life, listener, *step), state)

    stop = clock.stop_year if until is None else until
    state = each(clock.first_year, stop, through, opening_state(life))
    listener.on_exit(certain_exit(life, RETIREMENT, clock.retires, state)._replace(is_last=True))
    return state


def _formulas(life: Life, moment: Moment, balances: Balances) -> Formulas:
    return life.formulas(moment, life.names_at(moment, balances.whole))


def certain_exit(life: Life, cause: int, moment: Moment, state: State) -> Exit:
    formulas = _formulas(life, moment, state.balances)
    return Exit(cause, moment, formulas, state.balances, state.in_service, state.in_service)


def _year(life: Life, listener: Listener, year: Year, state: State) -> State:
    opening = state.in_service
    state = _timed_exits(life, listener, year, START, opening, state)
    state = life.pieces.through_pieces(
        year, lambda piece, state: _piece(life, listener, year, piece, opening, state), state
    )
    state = _timed_exits(life, listener, year, END, opening, state)
    if not life.basis.funds_by_piece:
        listener.on_stretch(year.whole, opening, state.in_service)
    return state


def _piece(life: Life, listener: Listener, year: Year, piece: Piece, opening: float, state: State) -> State:
    basis, middle = life.basis, Moment(piece.year, piece.middle, piece)
    names = life.names_at(middle)
    credits = _credits(life, piece, Formulas(names))
    halfway, balances = _balances(life, piece, credits, state.balances)
    formulas = life.formulas(middle, names._replace(balance=halfway.whole))

    acting = [decrement for decrement in basis.decrements if decrement.timing == MID_YEAR]
    rates = [decrements.rate_in(decrement, life.clock, piece, formulas) for decrement in acting]
    leaving = Exit(NONE, middle, formulas, halfway, state.in_service, 0.0)
    after = State(_leave(life, listener, year, piece, opening, acting, rates, leaving), balances)
    listener.on_piece(piece, credits[CONTRIBUTIONS] if credits else 0.0, state.in_service, after.in_service)
    if basis.funds_by_piece:
        listener.on_stretch(piece, state.in_service, after.in_service)
    if any(benefit.cause == ANNIVERSARY for benefit in basis.benefits):
        listener.on_exit(_anniversary(life, piece, after))
    return after


def _anniversary(life: Life, piece: Piece, state: State) -> Exit:
    """The anniversary of hire in the piece, if it has one. If an award is due then, the piece ends there."""
    hired = life.clock.hired - piece.year
    before, served = (floor(part - hired + INSTANT) for part in (piece.begin, piece.end))
    exit = certain_exit(life, ANNIVERSARY, Moment(piece.year, hired + served), state)
    return exit._replace(can_happen=served > before)


def _credits(life: Life, piece: Piece, formulas: Formulas) -> Amounts:
    """The yearly rate at which each balance is credited."""
    return tuple(
        0.0 if balance.credit is None else checked(formulas.value(balance.credit), owner, piece.year)
        for owner, balance in enumerate(life.basis.balances, faults.FIRST_BALANCE)
    )


def _balances(life: Life, piece: Piece, credits: Amounts, before: Balances) -> tuple[Balances, Balances]:
    """Returns the balances in the middle of the piece, and at its end."""
    growths = [growth_in_halves(balance.growth, life.clock, piece) for balance in life.basis.balances]
    begins = piece.year + piece.begin

    def after(time: float, grown: Callable[[float, float, tuple[float, float]], float]) -> Balances:
        by_horizon = []
        for amounts, horizon in zip(before.by_horizon, life.horizons, strict=True):
            paid = [paid_in(rate, time, until=life.clock.start + horizon - begins) for rate in credits]
            by_horizon.append(tuple(map(grown, amounts, paid, growths)))
        whole = tuple(map(grown, before.whole, [rate * time for rate in credits], growths))
        return Balances(whole, tuple(by_horizon))

    return after(piece.length * 0.5, balance_in_middle), after(piece.length, balance_at_end)


def _timed_exits(
    life: Life, listener: Listener, year: Year, timing: int, opening: float, state: State
) -> State:
    """Applies the causes that act at the start of the year, or at its end, at their rates for all of it."""
    acting = [decrement for decrement in life.basis.decrements if decrement.timing == timing]
    if not acting:
        return state
    whole = year.whole
    moment = Moment(whole.year, whole.begin if timing == START else whole.end)
    leaving = Exit(
        NONE, moment, _formulas(life, moment, state.balances), state.balances, state.in_service, 0.0
    )
    rates = [_timed_rate(life, decrement, whole, leaving) for decrement in acting]
    return state._replace(in_service=_leave(life, listener, year, whole, opening, acting, rates, leaving))


def _timed_rate(life: Life, decrement: Decrement, whole: Piece, leaving: Exit) -> float:
    """q′ over the year, from each piece of it in which the cause has one rate.

    Nobody leaves if the rate is 0 on the day of the exit. Retirement at the start takes that day's rate
    alone, since a later rate belongs to a later, and perhaps unreduced, pension.
    """
    clock, at_start = life.clock, decrement.timing == START
    if decrement.formula is None and not decrement.by_service:
        return decrements.rate_in(decrement, clock, whole, leaving.formulas)

    def formulas_for(begin: float, part: float) -> Formulas:
        """Returns the formulas for the piece that begins at `begin`. A blended table is read at `part`."""
        moment = leaving.moment
        if at_start:
            moment = Moment(whole.year, where(begin > whole.begin, begin + INSTANT, begin))
        names = life.names_at(moment, leaving.balances.whole)
        return life.formulas(moment, names._replace(age_in_piece=whole.year + part))

    day = whole.begin + INSTANT if at_start else whole.end - INSTANT
    on_the_day = decrements.yearly_rate(
        decrement, clock, whole.year, day < clock.anniversary, formulas_for(whole.begin, day)
    )
    if at_start and decrement.cause == RETIREMENT:
        return decrements.rate_from(decrement, clock, whole, on_the_day, on_the_day)

    def with_piece(piece: Piece, rate: float) -> float:
        formulas = formulas_for(piece.begin, piece.middle)
        return decrements.combined_rate(rate, decrements.rate_in(decrement, clock, piece, formulas))

    pieces = Pieces(decrement.cuts, clock, life.names_in)
    rate = pieces.through_pieces(Year(whole, is_regular=False), with_piece, 0.0)
    return where(on_the_day == 0.0, 0.0, rate)


def _leave(
    life: Life,
    listener: Listener,
    year: Year,
    piece: Piece,
    opening: float,
    acting: list[Decrement],
    rates: list[float],
    leaving: Exit,
) -> float:
    """Tell of the exit by each cause that acts over the piece. Returns the chance of staying in service.

    `leaving` is what those exits share: all but the cause and the chance. `opening` is the chance of being
    in service when the year opened.
    """
    if life.basis.is_service_table:
        yearly = {
            decrement.cause: decrements.yearly_rate(decrement, life.clock, piece.year, True, leaving.formulas)
            for decrement in life.basis.decrements
        }
        chances, staying = decrements.leave_by_table(
            [yearly[decrement.cause] for decrement in acting],
            sum(yearly.values()),
            year.whole.begin,
            piece.length,
            opening,
            leaving.in_service,
        )
    else:
        chances, staying = decrements.compete(rates, leaving.in_service)
    for decrement, rate, chance in zip(acting, rates, chances, strict=True):
        listener.on_exit(leaving._replace(cause=decrement.cause, chance=chance, can_happen=rate != 0.0))
    return staying


def leave_today(life: Life, cause: int) -> Exit:
    """Returns an exit today, for the solvency liability.

    Its chance is 1 if the member can withdraw or retire today, and else 0.
    """
    clock, early = life.clock, life.basis.early_retirement
    today = Moment(clock.first_year, clock.start - clock.first_year)
    exit, is_due = certain_exit(life, cause, today, opening_state(life)), clock.start >= clock.retirement_age
    if cause == WITHDRAWAL:
        return exit._replace(chance=where(is_due, 0.0, 1.0))
    if isinstance(early, Decrement):
        before_anniversary = today.part < fraction(clock.hired)
        is_due |= decrements.yearly_rate(early, clock, today.year, before_anniversary, exit.formulas) > 0.0
    elif early is not None:
        is_due |= clock.start >= early
    return exit._replace(chance=where(is_due, 1.0, 0.0))
