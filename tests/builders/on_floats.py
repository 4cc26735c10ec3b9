"""Runs a program as plain Python, one member at a time, with nothing recorded or compiled."""

import numpy as np

from kernels.vector import compiling, driver
from kernels.vector.data import Column, Table
from kernels.vector.program import LISTING


def run_on_floats(program, blocks, memory, listing=None):
    """Replaces `Program.run`, and runs the program on plain Python floats."""
    listed = []

    def plain(datum, place, last):
        if isinstance(datum, Column):
            place = last if datum.is_alike else place
            return float(memory.array(datum.name)[place if datum.by_place else memory.order[place]])
        if not isinstance(datum, Table):
            return float(datum)
        if not isinstance(datum.values, str):
            return datum
        return (
            listed
            if datum.values == LISTING
            else type(datum)(memory.array(datum.values).ravel(), datum.strides)
        )

    for place, last in ((place, stop - 1) for begin, stop in blocks for place in range(begin, stop)):
        data = {id(item): plain(item, place, last) for item in program.data}
        for name, value in program.function(*compiling.with_data(program.arguments, data)).items():
            memory.array(name)[place] = value
    if listed:
        rows = np.zeros((len(listed), 1 + len(listed[0]), driver.WIDTH))
        rows[:, :, 0] = [(1.0, *row) for row in listed]
        listing.take(rows)
    return True
