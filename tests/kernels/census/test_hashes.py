import collections

import numpy as np
import pytest

from kernels.census.hashes import into_buckets, list_repeats


@pytest.mark.parametrize("buckets", [1, 7, 128])
def test_equal_hashes_share_a_bucket_and_none_is_lost(buckets):
    random = np.random.default_rng(0)
    hashes = random.choice(np.r_[random.integers(2**64, size=3000, dtype=np.uint64), ~np.uint64(0)], 9000)
    bounds, out = np.zeros(buckets + 1, np.int64), np.empty_like(hashes)
    into_buckets(hashes, bounds, out)
    parts = [part.tolist() for part in np.split(out, bounds[1:-1])]
    assert (bounds[0], bounds[-1], sorted(out)) == (0, 9000, sorted(hashes))
    assert sum(len({*part}) for part in parts) == len({*hashes.tolist()})
    assert max(map(len, parts)) < 2 * 9000 / buckets


def test_every_repeat_is_listed_although_the_hashes_crowd_the_end_of_the_table():
    crowded = (np.random.default_rng(0).integers(1, 300, 400, dtype=np.uint64) << np.uint64(40)) + np.uint64(
        1020
    )
    hashes = np.r_[crowded, np.zeros(2, np.uint64)]
    out = np.empty_like(hashes)
    listed = collections.Counter(out[: list_repeats(hashes, np.zeros(1024, np.uint64), out)].tolist())
    assert listed.pop(0) == 2
    assert listed == collections.Counter(crowded.tolist()) - collections.Counter({*crowded.tolist()})
