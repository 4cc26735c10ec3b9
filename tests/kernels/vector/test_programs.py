"""A compiled function gives each member the same result as it does on plain floats.

These tests use no pension formulas.
"""

import math
import os
import random
import struct

import numpy as np
import pytest

from kernels.loader import cache, machine_code
from kernels.vector import compiling, driver
from kernels.vector import operations as op
from kernels.vector.control import Tally, each, each_stretch, now_and_next, side_by_side, when
from kernels.vector.data import Column, Number, Table, Tallies, list_row
from kernels.vector.program import LISTING, Listing, Memory, Program, real_rows
from tests.builders.on_floats import run_on_floats

SIZE = 301
X, Y = np.random.default_rng(0).uniform(-3, 9, (2, SIZE)).round(1)
ORDER = np.arange(SIZE, dtype=np.uint32)
SQUARES = Table.of(np.arange(20.0) ** 2)


def results(function, *arguments, run=Program.run, width=driver.WIDTH, listing=None, **arrays):
    """Runs the function, and returns its output z.

    Neither of the two blocks fills a whole number of vectors.
    """
    program, outputs = Program(function, Column("x"), Column("y"), *arguments, width=width), np.zeros(SIZE)
    memory = {"x": X, "y": Y, "z": outputs, **arrays}
    while not run(program, np.array([[0, 255], [255, SIZE]]), Memory(memory.__getitem__, ORDER), listing):
        pass
    return outputs


def assert_same(function, *arguments, rtol=0.0):
    """Checks that the function gives the same results compiled as on plain floats.

    A function that calls `sum` needs a tolerance, since newer Pythons add floats more precisely.
    """
    expected = results(function, *arguments, run=run_on_floats)
    assert np.ptp(expected) > 0
    for width in (1, driver.WIDTH):
        np.testing.assert_allclose(results(function, *arguments, width=width), expected, rtol=rtol)


def expression(draw, values, depth):
    if not depth:
        return draw.choice([*values, 0.0, 1.0, 2.5])
    a, b, c = (expression(draw, values, depth - 1) for _ in range(3))
    return draw.choice(
        [
            lambda: a + b - c,
            lambda: op.times(a, b) * c,
            lambda: a / (1.0 + op.absolute(b)),
            lambda: op.where((a < b) & op.no(b == c) | (c >= 2.0), a, -b),
            lambda: op.where(op.where(a != b, 1.0, 0.0) != 0.0, c, b),
            lambda: op.clip(a, op.minimum(b, c), op.maximum(b, c)),
            lambda: op.floor(a) + op.ceil(b) * op.fraction(c) + op.nearest(c),
            lambda: op.power(1.0 + op.absolute(a), 0.3),
        ]
    )()


def drawn(x, y, number, seed):
    return {"z": x + expression(random.Random(seed), [x, y, number], 4)}


@pytest.mark.parametrize("seed", range(8))
def test_operations_give_the_same_bits(seed):
    assert_same(drawn, Number(1.7), seed)


def nested(x, y, table, turns):
    total = Tally()

    def outer(count, state):
        now, following = now_and_next(lambda key: table[key] * y, count)

        def inner(again, value):
            total.add(value * again)
            total.add(table[op.clip(op.floor(x), 0.0, 9.0) + 1.0] * again)
            return when(value < y * again, lambda value: value + following - now, value)

        first = when(x > count, lambda value: each(0.0, count, inner, value), state[0])
        return first, when(count == 2.0, lambda value: value * first, state[1])

    first, second = each(0.0, turns, outer, (x, 1.0))
    return {"z": first + second + total.total}


@pytest.mark.parametrize("turns", [0, 1, 6])
def test_loops_and_branches_within_each_other(turns):
    assert_same(nested, SQUARES, Number(turns), rtol=1e-12)


def stretches(x, y, most, rates, widths):
    """Loops over stretches of time. The number of stretches differs by member, and some members have none."""

    def for_rate(rate_and_width):
        (rate, width), total = rate_and_width, Tally()

        def step(begin, end, value):
            total.add(end * begin)
            return value * rate + (end - begin)

        def through(value):
            return each_stretch((x, y), lambda begin: op.floor(begin) + width, most, step, value)

        return when(x > -2.0, through, x) + total.total

    return {"z": sum(side_by_side(for_rate, zip(rates, widths, strict=True)))}


@pytest.mark.parametrize("most", [1, 3, 50])
@pytest.mark.parametrize("widths", [(1.0, 1.0), (1.0, 2.0)])
def test_stretches_between_each_members_own_cuts(most, widths):
    assert_same(stretches, Number(most), (Number(0.5), Number(2.0)), widths, rtol=1e-12)


def test_the_last_stretch_takes_what_is_left():
    def listed(most):
        return each_stretch((0.5, 3.25), lambda at: at // 1 + 1, most, lambda *step: (*step[2], step[:2]), ())

    assert listed(9) == ((0.5, 1), (1, 2), (2, 3), (3, 3.25))
    assert listed(2) == ((0.5, 1), (1, 3.25))


def test_calls_side_by_side_share_their_stretches_if_their_cuts_are_the_same():
    def branches(widths):
        arguments = Column("x"), Column("y"), Number(9), (Number(0.5), Number(2.0)), widths
        return compiling.written(stretches, arguments, 4, False)[0].count("br i1")

    assert (branches((1.0, 1.0)), branches((1.0, 2.0))) == (3, 5)


def neighbours(x, y, table, offsets):
    key = op.clip(op.floor(x), 0.0, 6.0)
    return {"z": sum(table[key + offset] * (y + offset) for offset in offsets)}


@pytest.mark.parametrize("offsets", [(0, 1), (1, 2, 3), (0, 2, 4, 6), (0, 3, 5, 7, 8, 12, 13)])
def test_neighbours_in_a_table_are_read_together(offsets):
    assert_same(neighbours, SQUARES, offsets, rtol=1e-12)


def grown(x, y, rates):
    def for_rate(rate):
        return each(
            0.0, 5.0, lambda count, state: (state[0] * y + 1.0, state[1] * rate + state[0]), (x, 0.0)
        )[1]

    return {"z": sum(side_by_side(for_rate, rates))}


def test_calls_side_by_side_share_one_loop_and_their_equal_work():
    rates = Number(0.5), Number(2.0), Number(3.0)
    assert_same(grown, rates, rtol=1e-12)
    text = compiling.written(grown, (Column("x"), Column("y"), rates), 4, False)[0]
    assert (text.count("br i1"), text.count("fmul")) == (1, 1 + len(rates))


def wasteful(x, y):
    each(0.0, 5.0, lambda count, value: value / y, x)
    return {"z": x + 1.0}


def test_what_no_result_needs_is_left_out():
    text, columns, _ = compiling.written(wasteful, (Column("x"), Column("y")), 4, False)
    assert ("fdiv" in text, "br i1" in text, columns) == (False, False, [0])


def posting(x, y, sums, rows):
    def step(count, _):
        sums.add(0.0, x, count)
        when(y > count, lambda _: sums.add(2.0 + 2.0 * op.floor(y), x, 1.0) or (), ())
        sums.add(op.floor(op.absolute(x)), *(y * place for place in range(8)))
        list_row(x > count / 100.0, rows, x, count)
        return ()

    each(0.0, 200.0, step, ())
    return {}


def test_tables_and_lists_get_each_real_member_once(monkeypatch):
    """The list is longer than its memory, so it is emptied on the way."""
    monkeypatch.setattr("kernels.vector.program._LISTED_AT_ONCE", 3000)

    def posted(run):
        sums, turns = np.zeros(24), []
        listing = Listing(2, 200, lambda listed: turns.append(real_rows(listed)))
        results(posting, Table("sums"), Table(LISTING), run=run, listing=listing, sums=sums)
        return sums, sorted(np.vstack(turns).tolist()), len(turns)

    (sums, rows, turns), (expected_sums, expected_rows, _) = posted(Program.run), posted(run_on_floats)
    np.testing.assert_allclose(sums, expected_sums, rtol=1e-12)
    assert rows == expected_rows
    assert turns > 2


def by_key(x, y, tallies):
    def add(count, _):
        tallies.add(count, x)
        return when(y > count, lambda _: tallies.add(count + 1.0, y) or (), ())

    each(0.0, 4.0, add, ())
    return {"z": each(0.0, 5.0, lambda count, total: total + count * tallies.take(count), 0.0)}


def test_tallies_are_each_members_own_until_they_are_taken():
    left = np.zeros((5, driver.WIDTH))
    outputs = results(by_key, Tallies("left", (driver.WIDTH,)), left=left)
    np.testing.assert_allclose(
        outputs, 6 * X + Y * sum((count + 1) * (count < Y) for count in range(4)), atol=1e-12
    )
    assert not left.any()


@pytest.mark.parametrize("width", [1, driver.WIDTH])
def test_blocks_of_any_length_read_their_own_rows_and_write_their_own_places(width):
    random = np.random.default_rng(1)
    order = random.permutation(SIZE).astype(np.uint32)
    bounds = np.r_[0, 1, 9, 12, 12, 29, 285, 286, SIZE]
    blocks = np.delete(np.column_stack([bounds[:-1], bounds[1:]]), 2, axis=0)
    columns = [Column("x", *how) for how in ((False, False), (True, False), (False, True), (True, True))]

    def digits(by_row, by_place, last_row, last_place):
        return {"z": by_row + 1e3 * by_place + 1e6 * op.alike(last_row) + 1e9 * op.alike(last_place)}

    arrays, expected = {"x": np.arange(SIZE, dtype=float), "z": np.zeros(SIZE)}, np.zeros(SIZE)
    assert Program(digits, *columns, width=width).run(blocks, Memory(arrays.__getitem__, order))
    for begin, stop in blocks:
        for place in range(begin, stop):
            expected[place] = order[place] + 1e3 * place + 1e6 * order[stop - 1] + 1e9 * (stop - 1)
    assert arrays["z"].tolist() == expected.tolist()


def failing(x, y, fault):
    spoiled = op.flagged(op.flagged(op.where(x < 0.0, fault, x), 2.0**40), 2.0**41)
    return {"z": op.times(spoiled, op.maximum(y, 0.0))}


def test_a_fault_keeps_its_code_and_its_first_flag_and_spoils_only_those_who_need_it():
    outputs = results(failing, Number(struct.unpack("d", struct.pack("Q", op.QUIET_NAN + 77))[0]))
    spoiled = (X < 0) & (Y > 0)
    assert {*(outputs[spoiled].view(np.int64) - op.QUIET_NAN).tolist()} == {2**40 + 77}
    assert outputs[~spoiled].tolist() == np.where(Y > 0, X * Y, 0.0)[~spoiled].tolist()


def test_a_plain_test_of_a_members_value_is_refused():
    with pytest.raises(TypeError, match="`where` or `when`"):
        results(lambda x, y: {"z": x if x > y else y})


def test_only_the_shape_of_the_arguments_is_compiled():
    def shape(*arguments):
        return compiling.shape_of(arguments)[0]

    same, other = Number(1), Number(1)
    assert shape(Number(1), Table.of([1, 2])) == shape(Number(math.pi), Table.of([3, 4, 5]))
    assert len({shape(1.0), shape(2.0), shape(same), shape(same, same), shape(same, other)}) == 5


@pytest.mark.parametrize(("limit", "value"), [("MOST_FILES", 3), ("MOST_BYTES", 3500)])
def test_the_cache_drops_what_has_gone_unused_for_longest(limit, value, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, limit, value)
    monkeypatch.setattr(cache, "PRUNED_EVERY", 1)
    for age, name in enumerate("abc"):
        cache.write(f"{name}.kernel", bytes(1000))
        os.utime(tmp_path / "valuation" / f"{name}.kernel", (age, age))
    assert cache.read("a.kernel") == bytes(1000)
    cache.write("d.kernel", bytes(1000))
    assert sorted(path.stem for path in (tmp_path / "valuation").iterdir()) == ["a", "c", "d"]


def test_a_process_keeps_only_so_many_kernels(monkeypatch):
    monkeypatch.setattr(compiling, "_MOST_LOADED", 2)
    monkeypatch.setattr(compiling, "_loaded", {})
    for seed in range(4):
        results(drawn, Number(1.7), seed)
    assert len(compiling._loaded) == 2


@pytest.mark.parametrize("width", [1, 2, 4])
def test_no_result_depends_on_the_width_or_the_processor(width, monkeypatch):
    expected = results(nested, SQUARES, Number(6))
    monkeypatch.setattr(machine_code, "_processor", lambda: ("generic", ""))
    assert results(nested, SQUARES, Number(6), width=width).tolist() == expected.tolist()
