"""Sorts rows into blocks that share their exit ages, and finds each row's profiles.

Within a block every step of the general sum is the same for all rows, so it runs on vector instructions.
"""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats, Floats2, Ints, Ints2, Rows, Rows2
from kernels.compiler import inner, kernel
from kernels.keys import MEMBER, blend, plain_word, snap
from kernels.layout import LAST_AGE, Basis, Lives, Profiles

LANES = 256
AGES = LAST_AGE + 1
GROUPS_PER_RETIREMENT_AGE = AGES * 5 * 2 * 2
# Columns of `Blocks.table`. A plain block's rows all blend the profiles YOUNGER and OLDER;
# any other block has up to DEPTH profiles for each row.
BEGIN, END, WHOLE_AGE, PLAIN, YOUNGER, OLDER, DEPTH = range(7)
BLOCK_FIELDS = 7


class Blocks(NamedTuple):
    order: Rows  # rows, block by block
    table: Ints2
    profile: Rows2  # depth, place in `order`
    weight: Floats2


@kernel
def arrange(
    lives: Lives, plain: int, youngest: int, tile: int, group: Rows, counts: Ints, blocks: Blocks
) -> int:
    """Counting-sort each tile of rows, and return the number of blocks. `youngest` is a retirement age."""
    made = 0
    for first in range(0, len(lives.age), tile):
        stop = min(first + tile, len(lives.age))
        groups = group[first:stop]
        _fill_groups(lives, first, stop, plain, youngest, groups)
        for place in range(len(counts)):
            counts[place] = 0
        for row in range(len(groups)):
            counts[groups[row]] += 1
        begin = first
        for key in range(len(counts)):
            end = begin + counts[key]
            counts[key] = begin
            while begin < end:
                block = blocks.table[made]
                block[BEGIN], block[END] = begin, min(begin + LANES, end)
                block[WHOLE_AGE], block[PLAIN] = key // 20 % AGES, key % 2
                begin = block[END]
                made += 1
        for row in range(len(groups)):
            place = counts[groups[row]]
            blocks.order[np.uint64(place)] = first + row
            counts[groups[row]] = place + 1
    return made


@inner
def _fill_groups(lives: Lives, first: int, stop: int, plain: int, youngest: int, out: Rows) -> None:
    age, retirement_age = lives.age[first:stop], lives.retirement_age[first:stop]
    status, sex = lives.status[first:stop], lives.sex[first:stop]
    elapsed, partners = lives.elapsed[first:stop], lives.partner_count[first:stop]
    for row in range(len(out)):
        out[row] = (
            ((retirement_age[row] - youngest) * AGES + int(age[row])) * 20
            + status[row] * 4
            + sex[row] * 2
            + plain
        )
    for row in range(len(elapsed)):
        out[row] += (int(snap(age[row] + elapsed[row])) - int(age[row])) * 20
    for row in range(len(partners)):
        out[row] -= plain * (partners[row] > 0)


@inner
def _find(keys: Ints2, index: Ints, size: Ints, key: Ints) -> int:
    """The profile with this key, added if it is new."""
    mixed = 0
    for word in range(len(key)):
        mixed = (mixed ^ key[word] ^ mixed >> 29) * 0x2545F4914F6CDD1D
    place = (mixed >> 32 ^ mixed >> 47) & (len(index) - 1)
    while index[place]:
        profile, different = index[place] - 1, 0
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
    known, index, size = profiles.keys, profiles.index, profiles.size
    for done in range(len(blocks.table)):
        block = blocks.table[done]
        if size[0] + LANES * len(weights) > len(known):
            return done
        if block[PLAIN]:
            row = blocks.order[block[BEGIN]]
            for word in range(keys.shape[1]):
                keys[0, word] = 0
            for older in range(2):
                keys[0, MEMBER] = plain_word(
                    int(lives.status[row]),
                    int(lives.sex[row]),
                    block[WHOLE_AGE] + older,
                    int(lives.retirement_age[row]),
                    basis.spouse_age_gap,
                )
                block[YOUNGER + older] = _find(known, index, size, keys[0])
            continue
        depth = 0
        for place in range(block[BEGIN], block[END]):
            found = blend(basis, lives, int(blocks.order[place]), levels, keys, weights)
            depth = max(depth, found)
            for part in range(len(blocks.weight)):
                blocks.profile[part, place] = _find(known, index, size, keys[part]) if part < found else 0
                blocks.weight[part, place] = weights[part] if part < found else 0.0
        block[DEPTH] = depth
    return len(blocks.table)


@inner
def fill_blend(column: Floats, block: Ints, blocks: Blocks, fraction: Floats, out: Floats) -> None:
    """Each row's blend of a column that is indexed by profile. A profile with no weight may hold a fault."""
    if block[PLAIN]:
        younger, older = column[block[YOUNGER]], column[block[OLDER]]
        for lane in range(len(out)):
            part = fraction[lane]
            out[lane] = (1.0 - part) * younger + (part * older if part != 0.0 else 0.0)
        return
    for lane in range(len(out)):
        out[lane] = 0.0
    for depth in range(block[DEPTH]):
        profile, weight = blocks.profile[depth, block[BEGIN] :], blocks.weight[depth, block[BEGIN] :]
        for lane in range(len(out)):
            value = column[profile[lane]]
            out[lane] += weight[lane] * value if weight[lane] != 0.0 else 0.0
