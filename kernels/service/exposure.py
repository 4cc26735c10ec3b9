"""The exits that the rates expect of one member who is watched for a while, for an experience study.

A member is watched in segments, each within one year of age and one year of service. With the yearly rate q,

    expected = q × the time watched, + q × s for a member who leaves by that cause

where s is the part of the rate's own year that had passed. The second term follows from `rate_over`:
q′ = q t / (1 − q s) is the same as q′ = q t + q s q′.
"""

from kernels.basis.layout import MID_YEAR, NONE
from kernels.service.career import opening_state
from kernels.service.clock import INSTANT, Clock, Moment, Piece, moment_at, snapped
from kernels.service.decrements import Decrement, rate_over, yearly_rate
from kernels.service.formulas import Formulas, Names
from kernels.service.life import Basis, Life
from kernels.service.member import Member
from kernels.service.pieces import Cuts, Pieces, Year
from kernels.vector.operations import floor, fraction, is_nan, maximum, minimum, no, where

Rate = tuple[float, float]  # the mean yearly rate over a segment, and the share of it in which there is one


def _segment(clock: Clock, length: float) -> Piece:
    """Returns the segment as a piece. An exit has no length, so it gets an instant to read its rate in."""
    begin = clock.start - clock.first_year
    return Piece(clock.first_year, begin, minimum(begin + maximum(length, INSTANT), 1.0))


def _part_passed(decrement: Decrement, clock: Clock) -> float:
    return fraction(clock.start - clock.hired) if decrement.by_service else fraction(clock.start)


def _leavers_time(decrement: Decrement, clock: Clock) -> float:
    """The time that is added for a leaver: the part of the rate's year that has passed, s in the manual.

    If the exits are not spread over the year, it is the rest of the year, which is right for any timing.
    """
    passed = _part_passed(decrement, clock)
    return passed if decrement.timing == MID_YEAR else 1.0 - passed


def _mean_rate(life: Life, decrement: Decrement, segment: Piece) -> Rate:
    clock, balances = life.clock, opening_state(life).balances.whole

    def with_piece(piece: Piece, so_far: Rate) -> Rate:
        middle = Moment(piece.year, piece.middle, piece)
        formulas = life.formulas(middle, life.names_at(middle, balances))
        rate = yearly_rate(decrement, clock, piece.year, piece.middle < clock.anniversary, formulas)
        share = piece.length / segment.length
        return so_far[0] + rate * share, so_far[1] + where(rate == 0.0, 0.0, share)

    steps = life.basis.cuts if decrement.timing == MID_YEAR else decrement.cuts
    cuts = Cuts() if decrement.formula is None else Cuts(steps.crossings, most_pieces=steps.most_pieces)
    return Pieces(cuts, clock, life.names_in).through_pieces(Year(segment, False), with_piece, (0.0, 0.0))


def in_service(member: Member, basis: Basis, length: float, leaves_by: float) -> dict[str, float]:
    """Each cause's exposure and expected exits in the segment that starts at `member.elapsed`.

    `leaves_by` is the cause, if the segment is an exit, and else NONE. `growth` is that of the salary.
    """
    life, results = Life(member, basis), {}
    clock, segment = life.clock, _segment(life.clock, length)
    for decrement in basis.decrements:
        rate, applies = _mean_rate(life, decrement, segment)
        # The rates of a service table are dependent: they count those who leave by any of its causes.
        counts = leaves_by != NONE if basis.is_service_table else leaves_by == decrement.cause
        results[f"exposure {decrement.cause}"] = length * applies
        time = length + where(counts, _leavers_time(decrement, clock), 0.0)
        results[f"expected {decrement.cause}"] = rate * time
    if life.pay is not None:
        results["growth"] = life.pay.growth(moment_at(clock.start), moment_at(clock.start + length))
    return results


def out_of_service(
    death: Decrement, age: float, service: float, elapsed: float, length: float, leaves_by: float
) -> dict[str, float]:
    """Returns the exposure and the expected deaths in a segment, for a member who is not active.

    `chance` is that of dying within the segment.
    """
    today, known = snapped(age), no(is_nan(service))
    start, hired = today + snapped(elapsed), where(known, today - snapped(service), 0.0)
    clock = Clock(today, start, hired, 0.0, floor(start), floor(today), known, 0.0, False)
    segment = _segment(clock, length)
    rate = yearly_rate(death, clock, segment.year, segment.middle < clock.anniversary, Formulas(Names()))
    return {
        "exposure": where(rate == 0.0, 0.0, length),
        "expected": rate * (length + where(leaves_by != NONE, _leavers_time(death, clock), 0.0)),
        "chance": rate_over(rate, _part_passed(death, clock), length),
    }
