"""The Numba kernel that takes blocks of members through a recorded function, one vector at a time."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats2, Ints, Ints2, Rows
from kernels.loader.addresses import call_code, floats_at, prefetch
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
    order: Rows  # the census row at each place in the blocks
    columns: Ints2  # the address of each, and then its `by_place` and `is_alike`, as in `data.Column`
    results: Ints  # their addresses. They go by place.
    buffer: Floats2
    listed: Ints  # the part of the list that is in use, and the limit at which it must be emptied


class Load(NamedTuple):
    """The vectors that fill the buffer. Small blocks share a load, since short loops are slow."""

    block: Rows  # of each vector
    place: Rows  # of each member. A block's last vector is filled up with its last member.
    row: Rows  # likewise


@inner
def _next_load(call: Call, blocks: Ints2, number: int, load: Load) -> int:
    """Fills `load` with members from the start of this block on, and returns how many it holds."""
    size = 0
    while number < len(blocks) and size < BLOCK_SIZE:
        begin, stop = blocks[number]
        vectors = (min(stop - begin, BLOCK_SIZE - size) + call.width - 1) // call.width
        for vector in range(vectors):
            load.block[size // call.width + vector] = number
        places = load.place[size : size + vectors * call.width]
        for at in range(len(places)):
            places[at] = min(begin + at, stop - 1)
        size, number = size + len(places), number + 1
    for at in range(size):
        load.row[at] = call.order[load.place[at]]
    return size


@inner
def _copy_in(call: Call, blocks: Ints2, load: Load, size: int) -> None:
    for number in range(len(call.columns)):
        address, by_place, is_alike = call.columns[number]
        column, out = floats_at(address, len(call.order)), call.buffer[number]
        if is_alike:
            for vector in range(size // call.width):
                last = blocks[load.block[vector], 1] - 1
                out[vector * call.width] = column[last if by_place else call.order[last]]
        else:
            keys = load.place if by_place else load.row
            for at in range(size):
                out[at] = column[keys[at]]


@inner
def _copy_out(call: Call, load: Load, size: int) -> bool:
    """Copies the results from the buffer to their arrays, and returns whether every one is finite."""
    finite = True
    for number in range(len(call.results)):
        values = call.buffer[len(call.columns) + number]
        out = floats_at(call.results[number], len(call.order))
        # Backwards, so that a member's own result replaces those of the copies that fill their vector.
        for at in range(size - 1, -1, -1):
            out[load.place[np.uint64(at)]] = values[np.uint64(at)]
        for at in range(size):
            finite &= abs(values[at]) < np.inf
    return finite


@inner
def _prefetch(call: Call, place: int) -> None:
    """Asks the processor for the members at this place while others are being valued.

    That saves time, since a block's rows lie far apart.
    """
    rows = call.order[place : place + call.width]
    for number in range(len(call.columns)):
        address, by_place, is_alike = call.columns[number]
        if not (by_place or is_alike):
            for row in rows:
                prefetch(address + 8 * np.int64(row))
    for address in call.results:
        prefetch(address + 8 * place)


@kernel
def run_blocks(call: Call, blocks: Ints2, load: Load, must_be_finite: int) -> int:
    """Values the blocks, and returns FINISHED, LIST_IS_FULL or NOT_FINITE.

    A block is a range of places. Its beginning is moved past the members that have been valued.
    """
    number = np.int64(0)
    while True:
        size = _next_load(call, blocks, int(number), load)
        if not size:
            return FINISHED
        _copy_in(call, blocks, load, size)
        done = 0
        while done < size and call.listed[0] <= call.listed[1]:
            number = np.int64(load.block[done // call.width])
            begin, stop = blocks[number]
            _prefetch(call, begin + BLOCK_SIZE)
            call_code(call.code, call.words, call.buffer[0, done:], stop - begin)
            blocks[number, 0], done = min(begin + call.width, stop), done + call.width
        if not _copy_out(call, load, done) and must_be_finite:
            return NOT_FINITE
        if done < size:
            return LIST_IS_FULL
