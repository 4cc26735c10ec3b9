"""The Numba kernel that takes blocks of members through a recorded function, one vector at a time."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats2, Ints, Ints2
from kernels.loader.addresses import call_code, floats_at
from kernels.loader.decorators import inner, kernel

# The members in a full vector. It is the same on every processor, so that totals are added in the same order.
WIDTH = 8
BLOCK_SIZE = 256  # at most
ROW_LENGTH = BLOCK_SIZE + 8  # padded, so that the rows of the buffer do not share cache sets
FINISHED, LIST_IS_FULL, NOT_FINITE = 0, 1, 2


class Call(NamedTuple):
    code: int  # its address
    width: int
    words: Ints
    columns: Ints  # their addresses
    results: Ints  # likewise
    buffer: Floats2
    listed: Ints  # the part of the list that is in use, and the limit at which it must be emptied


@inner
def _copy_in(call: Call, begin: int, stop: int) -> None:
    """The last vector is filled up with the last member."""
    for number in range(len(call.columns)):
        column, out = floats_at(call.columns[number], stop)[begin:], call.buffer[number]
        for at in range(len(column)):
            out[at] = column[at]
        for at in range(len(column), len(column) + call.width - 1):
            out[at] = column[len(column) - 1]


@inner
def _copy_out(call: Call, begin: int, stop: int) -> bool:
    """Returns whether every result is finite."""
    finite = True
    for number in range(len(call.results)):
        values, out = call.buffer[len(call.columns) + number], floats_at(call.results[number], stop)[begin:]
        for at in range(len(out)):
            out[at] = values[at]
            finite &= abs(values[at]) < np.inf
    return finite


@kernel
def run_blocks(call: Call, blocks: Ints2, must_be_finite: int) -> int:
    """A block is a range of members. Its beginning is moved past the members that have been valued."""
    for block in blocks:
        begin = done = block[0]
        if begin < block[1]:
            _copy_in(call, begin, block[1])
        while done < block[1] and call.listed[0] <= call.listed[1]:
            call_code(call.code, call.words, call.buffer[0, done - begin :], block[1] - done)
            done = min(done + call.width, block[1])
        block[0] = done
        if not _copy_out(call, begin, done) and must_be_finite:
            return NOT_FINITE
        if done < block[1]:
            return LIST_IS_FULL
    return FINISHED
