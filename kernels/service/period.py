"""What one member's exits within a period are worth, by cause, for the analysis of gain and loss."""

from collections import defaultdict

from kernels.basis.layout import ANNIVERSARY, CAUSES, RETIREMENT
from kernels.service import benefits, career
from kernels.service.benefits import Exit
from kernels.service.clock import Piece, moment_at
from kernels.service.instalments import HAIR
from kernels.service.life import Basis, Life
from kernels.service.member import Member
from kernels.service.sums import each_payment
from kernels.vector.control import Tally
from kernels.vector.operations import ceil, clip, divided, minimum, times, where


class _InPeriod:
    """Listens for the exits that a rate gives. Retirement at the retirement age is not one of them."""

    def __init__(self, life: Life, years: float) -> None:
        self._life, self._end = life, life.clock.start + years
        self.sums: dict[str, Tally] = defaultdict(Tally)

    def _share(self, exit: Exit) -> float:
        """The share of the exit's piece of time that lies within the period.

        An exit on the period's last day counts only if it is at the end of a year of age.
        """
        moment, piece = exit.moment, exit.moment.piece
        if piece is None:
            return where(moment.age < self._end + where(moment.part == 1.0, HAIR, -HAIR), 1.0, 0.0)
        return clip(divided(self._end - (piece.year + piece.begin), piece.length), 0.0, 1.0)

    def on_exit(self, exit: Exit) -> None:
        if exit.is_last or exit.cause == ANNIVERSARY:
            return
        share, value = self._share(exit), self.sums[f"value {exit.cause}"]
        self.sums[f"chance {exit.cause}"].add(times(exit.chance, share))
        each_payment(self._life, exit, lambda paid: value.add(times(paid.value(paid.amount), share)))

    def on_piece(self, piece: Piece, contribution: float, first: float, last: float) -> None:
        """Does nothing, since contributions are part of the normal cost."""

    def on_stretch(self, stretch: Piece, first: float, last: float) -> None:
        """Does nothing, since the funding annuities are part of the normal cost."""


def early_exits(member: Member, basis: Basis, years: float) -> dict[str, float]:
    """By cause, the chance of leaving within these years, and the present value of what those exits pay."""
    life = Life(member, basis)
    listener, clock = _InPeriod(life, years), life.clock
    career.walk(life, listener, minimum(clock.stop_year, clock.first_year + ceil(years) + 2.0))
    return {name: tally.total for name, tally in listener.sums.items()}


def lump_sums(member: Member, basis: Basis, cause: float) -> dict[str, float]:
    """What the plan pays at once on an exit by this cause at `member.elapsed`, or on a pensioner's death."""
    life, total = Life(member, basis), 0.0
    moment, state = moment_at(life.clock.start), career.opening_state(life)
    for benefit in basis.benefits:
        if benefit.is_death_grant if basis.in_payment else benefit.pension is None and benefit.cause < CAUSES:
            # A pension in payment is valued as a retirement.
            exit = career.certain_exit(life, RETIREMENT if basis.in_payment else benefit.cause, moment, state)
            amount = benefits.payment(life, benefit, exit).amount
            total += amount if basis.in_payment else where(cause == benefit.cause, amount, 0.0)
    return {"amount": total}
