"""Sorts rows into blocks that share their exit ages, and finds each row's profiles.

Within a block every step of the general sum is the same for all rows, so it runs on vector instructions.
A row is plain when its status, sex, age and retirement age alone settle its two profiles.
"""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Ints, Ints2, Rows, Rows2
from kernels.keys import MEMBER, blend, plain_word, snap
from kernels.layout import ACTIVE, ASSUMED, LAST_AGE, Basis, Lives, Profiles
from kernels.loader.decorators import inner, kernel

LANES = 320
AGES = LAST_AGE + 1
# Kinds of block. In ONE_AGE all rows are plain, and blend the same two profiles. In ANY_AGE they are plain,
# and index a run of profiles by age and sex. In OWN_PROFILES each row has a list of its own.
OWN_PROFILES, ONE_AGE, ANY_AGE = range(3)
_PER_AGE = 32  # groups: status × sex × kind
GROUPS_PER_RETIREMENT_AGE = AGES * _PER_AGE
# Columns of `Blocks.table`. YOUNGER is also where an ANY_AGE block's run begins.
BEGIN, END, WHOLE_AGE, KIND, YOUNGER, OLDER, DEPTH = range(7)
BLOCK_FIELDS = 7
_IN_A_RUN = 1 << 62


class Blocks(NamedTuple):
    order: Rows  # rows, block by block
    table: Ints2
    profile: Rows2  # depth, place in `order`
    weight: Floats2


class Sorting(NamedTuple):
    plain: int  # whether any row may be plain
    spouses_matter: int
    by_age: int  # 0 when there is one exit, so that lives of any age can share a block
    by_sex: int
    earliest_retirement: int
    tile: int  # rows that are sorted together


@kernel
def arrange(lives: Lives, sorting: Sorting, group: Rows, counts: Rows, blocks: Blocks) -> int:
    """Counting-sort each tile of rows, and return the number of blocks."""
    made = 0
    for first in range(0, len(lives.age), sorting.tile):
        groups = group[: min(sorting.tile, len(lives.age) - first)]
        _fill_groups(lives, first, sorting, groups)
        for key in range(len(counts)):
            counts[key] = 0
        different = 0
        for row in range(len(groups)):
            different |= groups[row] ^ groups[0]
        for row in range(len(groups) if different else 1):
            counts[groups[row]] += 1 if different else len(groups)
        begin = first
        for key in range(len(counts)):
            end = begin + counts[key]
            counts[key] = begin
            while begin < end:
                block = blocks.table[made]
                block[BEGIN], block[END] = begin, min(begin + LANES, end)
                block[WHOLE_AGE], block[KIND] = key // _PER_AGE % AGES, key % _PER_AGE % 3
                begin = block[END]
                made += 1
        in_order = blocks.order[first:]
        for row in range(0 if different else len(groups)):
            in_order[row] = first + row
        for row in range(len(groups) if different else 0):
            place = counts[groups[row]]
            blocks.order[place] = first + row
            counts[groups[row]] = place + 1
    return made


@inner
def _fill_groups(lives: Lives, first: int, sorting: Sorting, out: Rows) -> None:
    rows = slice(first, first + len(out))
    status, sex, retirement_age = lives.status[rows], lives.sex[rows], lives.retirement_age[rows]
    age, elapsed, partners = lives.age[rows], lives.elapsed[rows], lives.partner_count[rows]
    fraction, guarantee = lives.survivor_fraction[rows], lives.guarantee[rows]
    marital, spouse_sex = lives.marital[rows], lives.spouse_sex[rows]
    for row in range(len(out)):
        out[row] = sorting.plain
    for row in range(len(partners)):
        out[row] &= partners[row] == 0
    for row in range(len(fraction)):
        out[row] &= not fraction[row] >= 0.0
    for row in range(len(guarantee)):
        out[row] &= not guarantee[row] >= 0.0
    for row in range(len(marital) * sorting.spouses_matter):
        out[row] &= (marital[row] == ASSUMED) & (spouse_sex[row] != sex[row])
    for row in range(len(out)):
        whole = np.int32(age[row])
        retiring = (whole >= retirement_age[row]) & (status[row] == ACTIVE)
        by_age = (sorting.by_age != 0) | retiring
        by_sex = by_age | (sorting.by_sex != 0)
        kind = out[row] if by_age else ANY_AGE * out[row]
        older = (retirement_age[row] - sorting.earliest_retirement) * AGES + (whole if by_age else 0)
        out[row] = older * _PER_AGE + status[row] * 6 + (3 * sex[row] if by_sex else 0) + kind
    for row in range(len(elapsed)):
        out[row] += (int(snap(age[row] + elapsed[row])) - int(age[row])) * _PER_AGE


@inner
def _find(keys: Ints2, index: Rows, size: Ints, key: Ints) -> int:
    """The profile with this key, added if it is new."""
    mixed = 0
    for word in range(len(key)):
        mixed = (mixed ^ key[word] ^ mixed >> 29) * 0x2545F4914F6CDD1D
    place = (mixed >> 32 ^ mixed >> 47) & (len(index) - 1)
    while index[place]:
        profile, different = int(index[place]) - 1, 0
        for word in range(len(key)):
            different |= keys[profile, word] ^ key[word]
        if not different:
            return profile
        place = (place + 1) & (len(index) - 1)
    for word in range(len(key)):
        keys[size[0], word] = key[word]
    size[0] += 1
    index[place] = size[0]
    return size[0] - 1


@kernel
def locate(
    basis: Basis,
    lives: Lives,
    blocks: Blocks,
    profiles: Profiles,
    levels: Floats,
    keys: Ints2,
    weights: Floats,
) -> int:
    """Give blocks their profiles while there is room for new ones, and return how many were done."""
    known, index, size = profiles.keys, profiles.places, profiles.size
    for done in range(len(blocks.table)):
        block = blocks.table[done]
        if size[0] + LANES * len(weights) > len(known):
            return done
        if block[KIND] == OWN_PROFILES:
            depth = 0
            for place in range(block[BEGIN], block[END]):
                found = blend(basis, lives, int(blocks.order[place]), levels, keys, weights)
                depth = max(depth, found)
                for part in range(len(blocks.weight)):
                    blocks.profile[part, place] = _find(known, index, size, keys[part]) if part < found else 0
                    blocks.weight[part, place] = weights[part] if part < found else 0.0
            block[DEPTH] = depth
            continue
        row, key, is_run, before = blocks.order[block[BEGIN]], keys[0], block[KIND] == ANY_AGE, size[0]
        for word in range(len(key)):
            key[word] = 0
        for cell in range(2 * AGES if is_run else 2):
            sex, age = (cell % 2, cell // 2) if is_run else (int(lives.sex[row]), block[WHOLE_AGE] + cell)
            key[MEMBER] = _IN_A_RUN * is_run | plain_word(
                int(lives.status[row]), sex, age, int(lives.retirement_age[row]), basis.spouse_age_gap
            )
            block[OLDER if cell else YOUNGER] = _find(known, index, size, key)
            if is_run and size[0] == before:
                break
    return len(blocks.table)


@inner
def fill_blend(
    columns: Floats2, block: Ints, blocks: Blocks, cells: Rows, part: Floats, out: Floats2
) -> None:
    """Each row's blend of two columns that are indexed by profile. A profile with no weight may hold a fault.

    `part` is the fraction of each row's age, and `cells` its place in a run.
    """
    first, second = out[0], out[1]
    if block[KIND] == OWN_PROFILES:
        for lane in range(len(part)):
            first[lane] = second[lane] = 0.0
        for depth in range(block[DEPTH]):
            profile, weight = blocks.profile[depth, block[BEGIN] :], blocks.weight[depth, block[BEGIN] :]
            for lane in range(len(cells)):
                share, a, b = weight[lane], columns[profile[lane], 0], columns[profile[lane], 1]
                if share != 0.0:
                    first[lane] += share * a
                    second[lane] += share * b
    elif block[KIND] == ONE_AGE:
        for column in range(2):
            younger, older, blended = (
                columns[block[YOUNGER], column],
                columns[block[OLDER], column],
                out[column],
            )
            for lane in range(len(part)):
                blended[lane] = younger + (part[lane] * (older - younger) if part[lane] != 0.0 else 0.0)
    else:
        run = columns[block[YOUNGER] :]
        for lane in range(len(cells)):
            cell, fraction = cells[lane], part[lane]
            a, b = run[cell, 0], run[cell, 1]
            if fraction != 0.0:
                a += fraction * (run[cell + np.uint32(2), 0] - a)
                b += fraction * (run[cell + np.uint32(2), 1] - b)
            first[lane], second[lane] = a, b
