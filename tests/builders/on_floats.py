"""Runs a program as plain Python, one member at a time, with nothing recorded or compiled."""

import numpy as np

from kernels.vector import compiling, driver
from kernels.vector.data import Column, Table
from kernels.vector.program import LISTING


def run_on_floats(program, blocks, memory, listing=None):
    """In place of `Program.run`."""
    listed = []

    def plain(datum, place):
        if isinstance(datum, Column):
            column = memory.arrays.get(datum.name, ())
            return float(column[place if datum.is_sorted else memory.order[place]]) if len(column) else 0.0
        if not isinstance(datum, Table):
            return float(datum)
        if isinstance(datum.values, str):
            return (
                listed
                if datum.values == LISTING
                else Table(memory.arrays[datum.values].ravel(), datum.strides)
            )
        return datum

    for place in (place for begin, stop in blocks for place in range(begin, stop)):
        arguments = compiling.with_data(
            program.arguments, {id(each): plain(each, place) for each in program.data}
        )
        for name, value in program.function(*arguments).items():
            memory.arrays[name][memory.order[place]] = value
    if listed:
        rows = np.zeros((len(listed), 1 + len(listed[0]), driver.WIDTH))
        rows[:, :, 0] = [(1.0, *row) for row in listed]
        listing.take(rows)
    return True
