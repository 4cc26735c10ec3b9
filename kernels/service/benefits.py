"""What an exit pays, and what that is worth: chance × discount × amount × value of 1 in the form."""

from typing import Any, NamedTuple

from kernels.basis import faults
from kernels.service.annuities import LUMP_SUM, Annuity
from kernels.service.attribution import names_earned, share_by_service
from kernels.service.balances import Balances
from kernels.service.clock import Moment
from kernels.service.formulas import Formula, Formulas, unless_failed
from kernels.service.life import Benefit, Life
from kernels.service.pensions import Window
from kernels.vector.operations import flagged, is_nan, times, where


class Exit(NamedTuple):
    cause: int
    moment: Moment
    formulas: Formulas  # on the names at that moment
    balances: Balances
    in_service: float  # the chance of being there to leave
    chance: float
    can_happen: bool = True  # False where the cause's rate is 0, or the piece has no anniversary
    is_last: bool = False  # all who are left retire


class Payment(NamedTuple):
    """One benefit on one exit."""

    benefit: Benefit
    exit: Exit
    eligible: bool
    amount: float
    window: Window | None
    annuity: Annuity
    discount: float
    weight: float = 1.0  # of the form's payments. The annuity includes it.

    def value(self, amount: float, share: float = 1.0) -> float:
        """The present value of a share of this amount, in the benefit's form and on this exit."""
        return times(times(amount, self.annuity.value), self.exit.chance) * share * self.discount

    def timed_value(self, amount: float, share: float = 1.0) -> float:
        """The same, with each instalment weighted by the time from the exit to it."""
        return times(times(amount, self.annuity.timed), self.exit.chance) * share * self.discount


def checked(amount: float, owner: int, year: float) -> float:
    """The amount, or a fault that names its owner if it is negative or could not be worked out."""
    return flagged(
        where(amount < 0.0, faults.fault(faults.NEGATIVE_AMOUNT), amount), faults.context(owner, year)
    )


def _owner(benefit: Benefit) -> int:
    return faults.of_benefit(benefit.reported_as) + faults.GRANT * benefit.is_death_grant


def is_eligible(benefit: Benefit, exit: Exit) -> bool:
    """Returns whether the exit meets the benefit's condition.

    A condition that cannot be worked out counts as met, so that its fault reaches the amount.
    """
    return exit.formulas.value(benefit.eligible) != 0.0


def payment(life: Life, benefit: Benefit, exit: Exit) -> Payment:
    moment, formulas, owner = exit.moment, exit.formulas, _owner(benefit)

    def term(formula: Formula | None) -> Any:
        if formula is None:
            return None
        value = formulas.value(formula)
        return where(is_nan(value), flagged(value, faults.context(owner, moment.year)), value)

    amount = unless_failed(
        benefit.eligible[-1], formulas.value(benefit.eligible), formulas.value(benefit.amount)
    )
    eligible, window, annuity, weight = is_eligible(benefit, exit), None, LUMP_SUM, 1.0
    if benefit.start_age or benefit.stop_age:
        window = Window(term(benefit.start_age), term(benefit.stop_age), benefit.exact_ages)
    if benefit.pension is not None:
        weight = life.annuities.weight(benefit.pension, moment, window, term(benefit.increase))
        annuity = life.annuities.at(benefit.pension, moment, life.force(moment), window).times(weight)
    amount = where(eligible, checked(amount, owner, moment.year), 0.0)
    return Payment(benefit, exit, eligible, amount, window, annuity, life.discount(moment), weight)


def earned(life: Life, paid: Payment, horizon: int, pay_is_projected: bool) -> tuple[float, float]:
    """What is earned by one of the life's horizons, as an amount and the share of it that counts."""
    benefit, moment, time = paid.benefit, paid.exit.moment, life.horizons[horizon]
    if life.pay is None:
        return paid.amount, 1.0
    share = share_by_service(benefit.attribution, life.clock, moment, time)
    if pay_is_projected and not benefit.attribution.by_formula:
        return paid.amount, share
    at_exit, saved = paid.exit.formulas.names, paid.exit.balances.by_horizon[horizon]
    names = names_earned(at_exit, life.reached[horizon], saved, pay_is_projected)
    is_award = benefit.at_service is not None
    # An award's formula is for its own anniversary, so it is prorated instead.
    formulas = life.formulas(
        moment, names._replace(service=at_exit.service) if is_award else names, paid.exit.formulas
    )
    so_far = checked(formulas.value(benefit.amount), _owner(benefit) + faults.SO_FAR, moment.year)
    so_far = where(paid.eligible, so_far * share if is_award else so_far, 0.0)
    return where(life.clock.start + time < moment.age, so_far, paid.amount), 1.0
