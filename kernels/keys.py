"""From a member to the whole-age profiles that stand for them.

A life aged x + f is a blend: 1 − f of a life aged x and f of one aged x + 1. When several ages matter,
all move together: for a level u between 0 and 1, those whose fraction reaches u are rounded up and the
rest down. So k ages give at most k + 1 profiles, and equal ages stay equal.

A key is a row of words: the member with the spouse, the survivor fraction, then each partner in the status.
"""

import math

import numpy as np

from kernels.arrays import Floats, Ints, Ints2
from kernels.layout import (
    ACTIVE,
    ASSUMED,
    DEFERRED,
    MARRIED,
    PARTNER_AGE,
    PARTNER_RETIREMENT_AGE,
    PARTNER_SERVICE,
    PARTNER_SEX,
    PARTNER_STATUS,
    PAST,
    Basis,
    Lives,
)
from kernels.loader.decorators import inner

MEMBER, FRACTION, PARTNERS = range(3)
OWN_AGES = 4  # the member's, at the valuation date, the spouse's, and at the guarantee's end
FRACTION_UNIT = 2.0**52
_NEGLIGIBLE = 1e-12


@inner
def snap(years: float) -> float:
    """Undo rounding noise near a whole or half year, where `floor` and comparisons would amplify it."""
    nearest = np.floor(years * 2.0 + 0.5) * 0.5
    return nearest if abs(years - nearest) < 1e-11 else years


@inner
def pack_life(status: int, sex: int, age: int, retirement_age: int, hire: int) -> int:
    retirement_age = retirement_age if status <= DEFERRED else 0
    return status | sex << 3 | (age + PAST) << 4 | retirement_age << 13 | hire << 20


@inner
def unpack_life(word: int) -> tuple[int, int, int, int, int]:
    return word & 7, word >> 3 & 1, (word >> 4 & 511) - PAST, word >> 13 & 127, word >> 20 & 255


@inner
def pack_spouse(marital: int, sex: int, age: int) -> int:
    return marital << 28 | sex << 30 | (age + PAST) << 31


@inner
def unpack_spouse(word: int) -> tuple[int, int, int]:
    return word >> 28 & 3, word >> 30 & 1, (word >> 31 & 511) - PAST


@inner
def pack_terms(offset: int, guarantee: int, partners: int) -> int:
    """`offset` is years from the valuation date; a guarantee of −1 leaves each benefit's own."""
    return (offset + PAST) << 40 | (guarantee + 1) << 49 | partners << 56


@inner
def unpack_terms(word: int) -> tuple[int, int, int]:
    return (word >> 40 & 511) - PAST, (word >> 49 & 127) - 1, word >> 56 & 63


@inner
def assumed_spouse_age(sex: int, age: int, gap: int) -> int:
    return age + gap if sex else age - gap


@inner
def plain_word(status: int, sex: int, age: int, retirement_age: int, gap: int) -> int:
    """The key of a member with no spouse data, status, select rates or terms of their own."""
    spouse = pack_spouse(ASSUMED, 1 - sex, assumed_spouse_age(sex, age, gap))
    return pack_life(status, sex, age, retirement_age, 0) | spouse | pack_terms(0, -1, 0)


@inner
def _hire_key(select: bool, status: int, age: float, service: float) -> int:
    """Odd for a hire on a birthday and even for one between two, so both neighbouring ages can be read."""
    if not select or status != ACTIVE:
        return 0
    hired = max(snap(age - service), 0.0)
    return math.floor(hired) + math.ceil(hired) + 1


@inner
def _rounded(age: float, level: float) -> int:
    whole = math.floor(age)
    return whole + (age - whole >= level)


@inner
def _insert(ordered: Floats | Ints, count: int, value: float) -> None:
    """Add a value to the first `count`, which fall."""
    while count > 0 and ordered[count - 1] < value:
        ordered[count] = ordered[count - 1]
        count -= 1
    ordered[count] = value


@inner
def blend(basis: Basis, lives: Lives, row: int, levels: Floats, keys: Ints2, weights: Floats) -> int:
    """Fill the keys and weights of one row's profiles, and return how many there are."""
    status, sex = int(lives.status[row]), int(lives.sex[row])
    elapsed = lives.elapsed[row] if len(lives.elapsed) else 0.0
    start = snap(lives.age[row] + elapsed) if len(lives.elapsed) else lives.age[row]
    # A future moment lies a whole number of years ahead, even when retirement cuts the last one short.
    today = start - math.ceil(snap(elapsed)) if elapsed > 0.0 else lives.age[row]
    marital, spouse_sex = ASSUMED, 1 - sex
    if basis.pays_spouses and len(lives.marital):
        marital, spouse_sex = int(lives.marital[row]), int(lives.spouse_sex[row])
    spouse = snap(lives.spouse_age[row] + elapsed) if marital == MARRIED else start
    guarantee = lives.guarantee[row] if len(lives.guarantee) else np.nan
    guarantee_end = start + guarantee if guarantee >= 0.0 else start
    fraction = lives.survivor_fraction[row] if len(lives.survivor_fraction) else np.nan
    first = np.int64(lives.first_partner[row]) if len(lives.first_partner) else 0
    partners = lives.partners[first : first + (lives.partner_count[row] if len(lives.first_partner) else 0)]
    select = basis.rates.shape[2] > 1
    hire = _hire_key(select, status, lives.age[row], lives.service[row])

    count, levels[0] = 1, start - np.floor(start)
    for age in (today, spouse, guarantee_end):
        if age != start:
            _insert(levels, count, age - np.floor(age))
            count += 1
    for partner in range(len(partners)):
        age = snap(partners[partner, PARTNER_AGE] + elapsed)
        _insert(levels, count, age - np.floor(age))
        count += 1
    levels[count] = 0.0

    found, level = 0, 1.0
    for below in range(count + 1):
        if level - levels[below] > _NEGLIGIBLE:
            key = keys[found]
            whole = _rounded(start, level)
            spouse_age = assumed_spouse_age(sex, whole, basis.spouse_age_gap)
            key[MEMBER] = (
                pack_life(status, sex, whole, int(lives.retirement_age[row]), hire)
                | pack_spouse(
                    marital, spouse_sex, _rounded(spouse, level) if marital == MARRIED else spouse_age
                )
                | pack_terms(
                    whole - _rounded(today, level) if basis.time_matters or elapsed > 0.0 else 0,
                    _rounded(guarantee_end, level) - whole if guarantee >= 0.0 else -1,
                    len(partners),
                )
            )
            key[FRACTION] = int(fraction * FRACTION_UNIT) + 1 if fraction >= 0.0 else 0
            for word in range(PARTNERS, len(key)):
                key[word] = 0
            for partner in range(len(partners)):
                life = partners[partner]
                its_status = int(life[PARTNER_STATUS])
                word = pack_life(
                    its_status,
                    int(life[PARTNER_SEX]),
                    _rounded(snap(life[PARTNER_AGE] + elapsed), level),
                    int(life[PARTNER_RETIREMENT_AGE]),
                    _hire_key(select, its_status, life[PARTNER_AGE], life[PARTNER_SERVICE]),
                )
                _insert(key[PARTNERS:], partner, word)
            weights[found] = level - levels[below]
            found += 1
        level = levels[below]
    return found
