"""The general sum: adds up a member's exits, and the part of them that is earned by each horizon.

The unit credit methods read al from the first horizon, and nc from the step to the second.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from kernels.basis.layout import LAST_AGE, MONTHS, RETIREMENT, WITHDRAWAL
from kernels.cash_flows.claims import Claims, ClaimTables
from kernels.service import balances, benefits, career, funding
from kernels.service.benefits import Exit, Payment
from kernels.service.clock import Moment, Piece, moment_at, snapped
from kernels.service.indices import growth_between
from kernels.service.life import Basis, Benefit, Life
from kernels.service.member import Member
from kernels.vector.control import Tally, each, side_by_side, when
from kernels.vector.operations import clip, minimum, times, where

# How the value is split at each horizon: on pay at the exit, as under `puc`, or on the pay reached.
PROJECTED_BENEFIT, ACCRUED_BENEFIT = "projected", "accrued"
# How an active member leaves. All but the first are for the solvency liability.
AS_ASSUMED, DEFERS, WITHDRAWS_TODAY, RETIRES_TODAY = "as assumed", "defers", "withdraws", "retires"


class Wanted(NamedTuple):
    """Which results the general sum must find."""

    horizons: tuple[float, ...] = (0.0, 1.0)  # years from the start
    split: str | None = None
    annuities: int = 0  # the funding annuities, from this many of the horizons
    value: bool = True
    by_benefit: bool = False
    for_totals: bool = False  # the duration, the past pay, and those who retire with nothing
    contributions: bool = False
    payroll: bool = False  # the coming year's pay, as it is paid monthly in advance
    savings: bool = False  # the balances at each horizon, or at retirement if that is sooner
    later_salary: bool = False  # at the second horizon
    actives_only: bool = False
    leaving: str = AS_ASSUMED


def each_payment(life: Life, exit: Exit, take: Callable[[Payment], None], skip: bool = True) -> float:
    """Give `take` every payment on the exit. Returns the sum of the amounts that are worth anything.

    With `skip`, the costly ones are not worked out where nobody needs them.
    """

    def pay(benefit: Benefit, total: float) -> float:
        take(paid := benefits.payment(life, benefit, exit))
        return total + where(paid.annuity.value != 0.0, paid.amount, 0.0)

    def pay_if_due(benefit: Benefit, total: float) -> float:
        due = True
        if benefit.at_service is not None:
            due = exit.can_happen & (
                benefit.at_service[clip(exit.formulas.names.service, 0.0, LAST_AGE)] != 0.0
            )
        elif skip and (benefit.start_age or benefit.stop_age):
            due = benefits.is_eligible(benefit, exit)
        return when(due, lambda total: pay(benefit, total), total)

    def pay_all(total: float) -> float:
        for benefit in life.basis.benefits:
            total = pay_if_due(benefit, total) if benefit.cause == exit.cause else total
        return total

    # Rates of retirement are 0 for most of a career.
    return when(exit.can_happen if skip and exit.cause == RETIREMENT else True, pay_all, 0.0)


class Sums:
    """Listens to one career. Each sum has the name of its place in the results."""

    def __init__(self, life: Life, wanted: Wanted, claims: Claims | None = None) -> None:
        self._life, self._wanted, self._claims = life, wanted, claims
        self._sums: dict[str, Tally] = defaultdict(Tally)

    def on_exit(self, exit: Exit) -> None:
        if not self._wanted.value:
            return
        paid = each_payment(self._life, exit, self._add)
        if self._wanted.for_totals and exit.cause == RETIREMENT and not exit.is_last:
            self._sums["unpaid"].add(where(paid == 0.0, exit.chance, 0.0))

    def _add(self, paid: Payment) -> None:
        life, wanted, sums = self._life, self._wanted, self._sums
        benefit = paid.benefit.reported_as if wanted.by_benefit else 0
        sums[f"value {benefit}"].add(paid.value(paid.amount))
        horizons, projected = (
            range(len(life.horizons) if wanted.split else 0),
            wanted.split != ACCRUED_BENEFIT,
        )
        earned = [benefits.earned(life, paid, horizon, projected) for horizon in horizons]
        for horizon, (amount, share) in enumerate(earned):
            sums[f"earned {horizon} {benefit}"].add(paid.value(amount, share))
        amount, share = earned[0] if earned else (paid.amount, 1.0)
        if wanted.for_totals:
            wait = paid.exit.moment.age - life.clock.start
            sums["timed"].add(paid.value(amount, share) * wait)
            sums["timed"].add(paid.timed_value(amount, share))
        if self._claims is not None:
            self._claims.add(paid, amount * (share if earned else life.member.past_share))

    def on_piece(self, piece: Piece, contribution: float, first: float, last: float) -> None:
        life, pay, length = self._life, self._life.pay, piece.length
        if not self._wanted.contributions or pay is None:
            return
        first = first * life.discount(Moment(piece.year, piece.begin))
        last = last * life.discount(Moment(piece.year, piece.end))
        self._sums["member_pays"].add(balances.present_value(contribution, length, first, last))

        def add_coming_year(_: tuple[()]) -> tuple[()]:
            time = clip(life.clock.start + 1.0 - (piece.year + piece.begin), 0.0, length)
            value = balances.present_value(contribution, length, first, last, time / length)
            self._sums["member_pays_this_year"].add(where(time > 0.0, value, 0.0))
            self._sums["coming_contributions"].add(times(contribution, time))
            if self._wanted.payroll:
                self._sums["contributory_pay"].add(times(pay.mean_in(piece), time))
            return ()

        when(piece.year <= life.clock.first_year + 1.0, add_coming_year, ())

    def on_stretch(self, stretch: Piece, first: float, last: float) -> None:
        life, pay, horizons = self._life, self._life.pay, self._life.horizons[: self._wanted.annuities]
        if pay is None:
            return
        path = funding.Path(stretch, first, last)

        def add_month(month: float, _: tuple[()]) -> tuple[()]:
            value, amount = funding.month_of_pay(life, pay, path, month)
            self._sums["payroll_value"].add(value)
            self._sums["expected_payroll"].add(amount)
            return ()

        def add_instalment(number: float, _: tuple[()]) -> tuple[()]:
            for place, horizon in enumerate(horizons):
                level, by_pay = funding.instalment(life, pay, path, horizon, number)
                self._sums[f"level {place}"].add(level)
                self._sums[f"by_pay {place}"].add(by_pay)
            return ()

        if self._wanted.payroll:
            is_near = stretch.year <= life.clock.first_year + 1.0
            when(is_near, lambda _: each(0.0, float(MONTHS), add_month, ()), ())
        if horizons:
            each(0.0, life.basis.funding_payments, add_instalment, ())

    def results(self, last: career.State) -> dict[str, float]:
        life, wanted, pay = self._life, self._wanted, self._life.pay
        results = {name: tally.total for name, tally in self._sums.items()}
        if pay is None:
            return results
        if wanted.annuities:
            results["coming_pay"] = funding.coming_pay(life, pay)
        if wanted.for_totals:
            results["past_pay"] = pay.past
        if wanted.later_salary:
            age = minimum(life.clock.today + snapped(wanted.horizons[1]), LAST_AGE)
            results["later_salary"] = pay.salary_at(moment_at(age))
        if wanted.savings:
            results |= dict(self._savings(last))
        return results

    def _savings(self, last: career.State) -> Iterator[tuple[str, float]]:
        """The walk has grown each horizon's balances on to retirement, so that growth is taken off."""
        life, retires = self._life, self._life.clock.retires
        for horizon, amounts in enumerate(last.balances.by_horizon):
            reached = moment_at(life.reached[horizon].age)
            for place, (amount, balance) in enumerate(zip(amounts, life.basis.balances, strict=True)):
                yield (
                    f"saved {horizon} {place}",
                    amount / growth_between(balance.growth, life.clock, reached, retires),
                )


def general_sum(
    member: Member, basis: Basis, wanted: Wanted, tables: ClaimTables | None = None
) -> dict[str, float]:
    """Everything that is wanted of one member. With `tables`, their expected payments are added there."""
    life = Life(member, basis, wanted.horizons)
    claims = None if tables is None else Claims(life, tables)
    sums, last = Sums(life, wanted, claims), career.opening_state(life)
    if wanted.leaving in (AS_ASSUMED, DEFERS):
        last = career.walk(life, sums)
    else:
        sums.on_exit(
            career.leave_today(life, WITHDRAWAL if wanted.leaving == WITHDRAWS_TODAY else RETIREMENT)
        )
    if claims is not None:
        claims.close()
    return sums.results(last)


def general_sums(member: Member, scenarios: tuple[tuple[Any, ...], ...]) -> dict[str, float]:
    """`general_sum` for each scenario's further arguments. The scenario's place leads each result's name."""
    results = side_by_side(lambda arguments: general_sum(member, *arguments), scenarios)
    return {f"{place} {name}": value for place, sums in enumerate(results) for name, value in sums.items()}
