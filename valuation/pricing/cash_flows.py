"""Expected payments and normal costs by year, for the closed group."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from inputs.settings.sections import POOLED_METHODS, UNALLOCATED, Settings
from kernels import flows, layout
from kernels.arrays import Floats, Floats2, Floats3, Floats4, Ints
from kernels.exits import TRACE_AMOUNT, TRACE_EARNED
from kernels.general_sum import PAY_UNIT
from kernels.layout import Basis
from kernels.weighing import EARNED
from valuation.basis import resolve
from valuation.pricing.cost_methods import UNIT_CREDIT, Valued, ratio, total
from valuation.pricing.engine import Engine, most_partners, new_work
from valuation.pricing.lives import Members

YEARS = 190  # a newborn's life, after the longest guarantee
TOTAL, PAST_SERVICE = range(2)
_ROWS_AT_ONCE = 2048


@dataclass
class Flows:
    """By group. Every figure but `amount` is a present value at the valuation date."""

    value: Floats4  # group, layer, slot, year
    amount: Floats4
    nc: Floats2  # group, year
    payroll: Floats2  # under a pooled method


class Spreader:
    def __init__(self, engine: Engine, settings: Settings) -> None:
        self._engine = engine
        resolved = engine.basis
        early = resolved.terms[: resolved.benefits, layout.EXITS].astype(int) & resolved.early_exits
        moved = (
            resolved.exit_time == 0.5
            and early[resolved.terms[: resolved.benefits, layout.FORM] != layout.LUMP_SUM].any()
        )
        # With and without interest; and each half of the year apart, if pensions can start in mid-year.
        self._bases: list[list[Basis]] = [
            [
                resolved._replace(**resolve.payments(settings, discount, half))
                for half in ((0, 1) if moved else (None,))
            ]
            for discount in (resolved.discount, np.ones_like(resolved.discount))
        ]

    def spread(
        self,
        valued: Valued,
        pooled_rates: Mapping[str, float],
        group: Ints,
        groups: int,
        years: int = YEARS,
        costs: bool = False,
    ) -> Flows:
        """Lives that are valued at a later moment are discounted to that moment only."""
        members, unit_credit = valued.members, valued.method in UNIT_CREDIT
        heads = members.scaled(np.ones(len(members)))
        past, premiums = heads, np.zeros((2, len(members)))
        if not unit_credit:
            premium = valued.premium(valued.method, pooled_rates)
            past = heads * ratio(total(valued.paying(premium).al), total(valued.pvfb))
            pooled = valued.method in POOLED_METHODS
            premiums[int(premium.follows_pay)] = heads * (
                valued.funding[PAY_UNIT] if pooled else total(premium.amount)
            )
        shape = (groups, 2, len(self._engine.basis.terms) - 1, years)
        out, spent = np.zeros((2, *shape)), np.zeros((groups, 2, years))
        for rows in _by_age(members):
            chunk = members.take(rows)
            to_go = int((chunk.lives.retirement_age - chunk.lives.age).max(initial=0)) + 3
            horizons = min(to_go, years + 1) if costs else 1
            sums = self._engine.sums(chunk.lives, horizons * unit_credit, valued.method == "tuc", trace=True)
            fields = np.array([TRACE_AMOUNT, TRACE_EARNED if unit_credit else TRACE_AMOUNT])
            claims = self._claims(
                chunk, group[rows], sums.trace, fields, np.array([heads[rows], past[rows]]), premiums[:, rows]
            )
            self._run(claims, most_partners(chunk.lives), out, spent)
            earned = sums.totals[0, EARNED + 1 :] * heads[rows]
            np.add.at(spent[:, 0, : len(earned)], group[rows], earned.T)
        rate = pooled_rates.get(valued.method, 1.0)
        return Flows(out[0], out[1], spent[:, 0] + rate * spent[:, 1], spent[:, 1])

    def _claims(
        self, members: Members, group: Ints, trace: Floats4, fields: Ints, scale: Floats2, premiums: Floats2
    ) -> flows.Claims:
        keys, profile, weight = self._engine.blends(members.lives)
        used = weight > 0
        pairs, claim = np.unique((group * len(keys) + profile)[used], return_inverse=True)
        profile[used] = claim
        amounts = np.zeros((len(pairs), 2, *trace.shape[1:3]))
        flows.collect(profile, weight, trace, fields, scale, amounts)
        costs = np.column_stack(
            [np.bincount(claim, (weight * premium)[used], len(pairs)) for premium in premiums]
        )
        return flows.Claims(keys[pairs % len(keys)], pairs // len(keys), amounts, costs.astype(float))

    def _run(self, claims: flows.Claims, partners: int, out: np.ndarray, spent: Floats3) -> None:
        for undiscounted, halves in enumerate(self._bases):
            for half, resolved in enumerate(halves):
                costs = np.empty((len(spent), 2, 0)) if undiscounted else spent
                flows.spread(resolved, claims, half, new_work(partners), out[undiscounted], costs)


def _by_age(members: Members) -> Iterator[Ints]:
    """Rows of like age share profiles and have careers of like length."""
    order = np.lexsort((members.lives.age, members.lives.sex, members.lives.status))
    return (order[first : first + _ROWS_AT_ONCE] for first in range(0, len(order), _ROWS_AT_ONCE))


def frame(value: Floats3, amount: Floats3, names: list[str], unallocated: float) -> pl.DataFrame:
    """`unallocated` is the liability, under a level method, of members who are due no payment."""
    year, slot = np.nonzero((amount[TOTAL] != 0).T | (amount[PAST_SERVICE] != 0).T)
    columns: dict[str, Floats] = {
        "amount": amount[TOTAL],
        "present_value": value[TOTAL],
        "past_service_amount": amount[PAST_SERVICE],
        "past_service_present_value": value[PAST_SERVICE],
    }
    rows = pl.DataFrame(
        {
            "year": year,
            "benefit": pl.Series(names).gather(slot),
            **{name: column[slot, year] for name, column in columns.items()},
        }
    )
    if unallocated:
        return pl.concat(
            [
                pl.DataFrame(
                    [(0, UNALLOCATED, 0.0, 0.0, unallocated, unallocated)], rows.schema, orient="row"
                ),
                rows,
            ]
        )
    return rows
