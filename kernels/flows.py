"""Spreads the value of each exit over the years in which it is paid.

An exit in mid-year is valued as the mean of a pension from the birthday before and one from the birthday
after. Their payments are moved half a year later and earlier, so each half of a year's payments is spread
in a call of its own.
"""

from typing import NamedTuple

from kernels.arrays import Floats, Floats2, Floats3, Floats4, Ints, Ints2, Rows2
from kernels.forms import Pension, fill_streams, is_joint
from kernels.keys import MEMBER, unpack_life
from kernels.layout import CAUSES, EXITS, FORM, LUMP_SUM, PAST, PAY_INDEX, Basis
from kernels.loader.decorators import inner, kernel
from kernels.profiles import exit_discount, prepare, slots_of
from kernels.survival import (
    CARRY,
    CHANCE,
    DISCOUNT,
    FUNDING,
    PAID,
    SHARE,
    SPARE,
    STARTS,
    STREAMS,
    VALUE,
    WAITING_Q,
    Span,
)


class Claims(NamedTuple):
    """What is owed to each profile."""

    keys: Ints2
    group: Ints  # where its flows are added
    amounts: Floats4  # profile, layer, slot, years before the last exit
    costs: Floats2  # profile, (level cost, cost per unit of the pay index)


@kernel
def collect(
    profile: Rows2, weight: Floats2, trace: Floats4, fields: Ints, scale: Floats2, amounts: Floats4
) -> int:
    """Add each row's traced amounts to its profiles. Each layer has its own field and scale."""
    for row in range(len(trace)):
        for depth in range(len(weight)):
            for layer in range(len(fields) if weight[depth, row] else 0):
                factor, out = weight[depth, row] * scale[layer, row], amounts[profile[depth, row], layer]
                for slot in range(trace.shape[1]):
                    for step in range(trace.shape[2]):
                        out[slot, step] += factor * trace[row, slot, step, fields[layer]]
    return 0


@kernel
def spread(
    basis: Basis, claims: Claims, second_half: int, work: Floats2, out: Floats4, costs: Floats3
) -> int:
    """Add present values to `out` (group, layer, slot, year) and `costs` (group, kind of cost, year)."""
    for profile in range(len(claims.keys)):
        key, group = claims.keys[profile], claims.group[profile]
        status, sex, age, _, _ = unpack_life(key[MEMBER])
        span, together = prepare(basis, key, work)
        offset = span.time - PAST
        for year in range(0 if second_half else min(span.last_exit, costs.shape[2] - offset)):
            piece = work[FUNDING, year]
            costs[group, 0, offset + year] += claims.costs[profile, 0] * piece
            costs[group, 1, offset + year] += (
                claims.costs[profile, 1] * piece * basis.pay[sex, PAY_INDEX, age + year]
            )
        low, high = slots_of(status, basis.benefits)
        for pair in range(low * CAUSES, high * CAUSES):
            slot, cause = pair // CAUSES, pair % CAUSES
            if not int(basis.terms[slot, EXITS]) >> cause & 1:
                continue
            lump_sum = basis.terms[slot, FORM] == LUMP_SUM
            pension = (
                Pension(slot, False, 0, 0, 0, 1.0, 0)
                if lump_sum
                else fill_streams(basis, key, span, slot, cause, work)
            )
            for layer in range(out.shape[1]):
                amounts, flows = claims.amounts[profile, layer, slot], out[group, layer, slot, offset:]
                claim = work[VALUE, : span.last_exit + 1]
                for year in range(len(claim)):
                    amount = amounts[span.last_exit - year] if span.last_exit - year < len(amounts) else 0.0
                    discount = exit_discount(
                        work[DISCOUNT], year, basis.exit_time if year < span.last_exit else 0.0
                    )
                    claim[year] = amount * work[CHANCE + cause, year] * discount if amount else 0.0
                    claim[year] *= together if is_joint(basis, slot, cause) else 1.0
                if not lump_sum:
                    _spread_pension(basis, span, pension, second_half, claim, work, flows)
                elif not second_half:
                    for year in range(min(len(claim), len(flows))):
                        flows[year] += claim[year]
    return 0


@inner
def _spread_pension(
    basis: Basis, span: Span, pension: Pension, second_half: int, claim: Floats, work: Floats2, flows: Floats
) -> None:
    moment, starting = basis.exit_time, work[SPARE, : span.retires + 1]
    moved = moment == 0.5 and not pension.deferred
    # Three sets of pensions: those that start on a birthday, half a year after one, and half a year before.
    for kind in range(3 if moved else 1):
        for year in range(len(starting)):
            starting[year] = 0.0
        if kind == 0:
            starting[span.last_exit] = claim[span.last_exit]
        for year in range(span.last_exit):
            if kind == 1 or not moved:
                starting[year] += (1.0 - moment) * claim[year]
            if kind == 2 or not moved:
                starting[year + 1] += moment * claim[year]
        for year in range(span.retires if pension.deferred else 0):
            if starting[year]:
                starting[year + 1] += (
                    starting[year] * basis.discount[span.time + year] * (1.0 - work[WAITING_Q, year])
                )
        shift = (0, second_half, second_half - 1)[kind]
        for start in range(pension.first, min(pension.last, len(flows)) + 1):
            if starting[start]:
                _pay_from(basis, span, pension, start, starting[start], shift, work, flows)


@inner
def _pay_from(
    basis: Basis,
    span: Span,
    pension: Pension,
    start: int,
    amount: float,
    shift: int,
    work: Floats2,
    flows: Floats,
) -> None:
    discount, end, stop = (
        basis.discount[span.time :],
        start + pension.guarantee,
        min(span.years, len(flows) - shift),
    )
    factor = amount * work[STARTS, start]
    for year in range(start, min(end, stop)):
        flows[year + shift] += factor * basis.certain[pension.slot, 0, span.time + year]
        factor *= pension.growth * discount[year]
    for stream in range(STREAMS):
        factor = amount * work[SHARE + stream, start] if pension.streams >> stream & 1 else 0.0
        for year in range(start, stop if factor else 0):
            if year >= end:
                flows[year + shift] += factor * work[PAID + stream, year]
            factor *= pension.growth * discount[year] * work[CARRY + stream, year]
