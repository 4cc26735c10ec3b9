"""The papers' convention for a joint status, which treats the lives as retiring together."""

import math

from kernels.annuities.cells import MEMBER, life_in
from kernels.annuities.survival import (
    BY_STATUS,
    ORIGIN,
    Sheet,
    fill_others,
    fill_rates,
    fill_survival,
    partner_in,
)
from kernels.arrays import Ints
from kernels.basis.layout import Basis
from kernels.basis.rates import rate_at, table_at
from kernels.loader.decorators import inner


@inner
def _joint_annuity(basis: Basis, sheet: Sheet, first: int, stop: int) -> float:
    """Returns today's value of 1 a year over these years, paid like the normal cost while all live."""
    rules, alive, deaths, others = basis.rules, sheet.annuity, sheet.member_q, sheet.chance[:stop]
    payments, v, total = rules.funding_payments, rules.discount[sheet.time], 0.0
    late = (payments - 1) / (2 * payments)
    for number in range(2 if rules.woolhouse else payments):
        moment = float(number) if rules.woolhouse else number / payments
        size = (late if number else 1.0 - late) if rules.woolhouse else 1.0 / payments
        fill_others(sheet, sheet.partners, moment, False, others)
        discount = math.pow(v, first - ORIGIN + moment)
        for year in range(first, stop):
            total += size * discount * alive[year] * (1.0 - moment * deaths[year]) * others[year]
            discount *= v
    return total


@inner
def retire_together(basis: Basis, key: Ints, increases: int, sheet: Sheet) -> float:
    """Move each partner's path so that they reach their retirement age with the member.

    Sets the factor that turns the discount over the member's own wait into the convention's discount over
    the mean wait. Returns the factor that makes the funding annuity (N_now − N_rr) / D_now.
    """
    retires, deaths = max(sheet.retires, ORIGIN), sheet.member_q[: sheet.years]
    fill_rates(basis.tables, BY_STATUS, life_in(key, MEMBER), sheet.time, deaths)
    fill_survival(deaths, sheet.annuity[: sheet.years])
    in_service = _joint_annuity(basis, sheet, ORIGIN, retires)
    from_now = _joint_annuity(basis, sheet, ORIGIN, sheet.years)

    waits = retires - ORIGIN
    for partner in range(sheet.partners):
        life = partner_in(key, increases, partner)
        wait = max(life.retirement_age - life.age, 0)
        waits += wait
        alive = sheet.partner_alive[partner, ORIGIN + wait]
        for year in range(retires, sheet.years):
            age = life.age + wait + year - retires
            sheet.partner_q[partner, year] = rate_at(basis.tables, table_at(life, age), life, age, sheet.time)
            sheet.partner_alive[partner, year] = alive
            alive *= 1.0 - sheet.partner_q[partner, year]
    mean_wait = waits / (sheet.partners + 1)
    sheet.together = math.pow(basis.rules.discount[sheet.time], mean_wait - (retires - ORIGIN))
    from_retirement = sheet.together * _joint_annuity(basis, sheet, retires, sheet.years)
    return (from_now - from_retirement) / in_service if in_service else 1.0
