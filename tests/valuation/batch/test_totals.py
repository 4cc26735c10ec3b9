import collections
import datetime

import numpy as np
import polars as pl

from tests.support import close
from valuation.batch import totals


def test_groups_of_every_type_with_empty_cells_have_the_sums_of_a_plain_loop():
    random, day = np.random.default_rng(0), datetime.date(1970, 1, 1)
    choices = {
        "^text$": pl.Series(["b", "", "a", None]),
        "index": pl.Series([0, -1, None]),
        "*": pl.Series([0.5, 0.0, None]),
        "day": pl.Series([day, None]),
    }
    keys = pl.DataFrame(
        {name: options.gather(random.integers(len(options), size=999)) for name, options in choices.items()}
    )
    amounts, expected = random.random(999), collections.defaultdict(float)
    for key, amount in zip(keys.rows(), amounts, strict=True):
        expected[key] += amount
    sums = totals.grouped(keys, {"al": amounts})
    in_order = sorted(expected, key=lambda key: [(cell is None, cell) for cell in key])
    assert sums.keys.rows() == in_order
    assert sums.sums["al"].tolist() == close([expected[key] for key in in_order])
