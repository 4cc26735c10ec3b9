"""Finds the equal ones among many 64-bit hashes, without sorting them."""

import numpy as np

from kernels.arrays import Hashes, Ints
from kernels.loader.decorators import inner, kernel


@inner
def _bucket_of(hashed: np.uint64, buckets: int) -> np.uint64:
    """Returns the bucket, which the upper half of the hash chooses. `list_repeats` uses the lower half."""
    return (hashed >> np.uint64(32)) * np.uint64(buckets) >> np.uint64(32)


@kernel
def into_buckets(hashes: Hashes, bounds: Ints, out: Hashes) -> int:
    """Copies the hashes into `out`, bucket by bucket.

    `bounds` must be all 0. It gets the place in `out` at which each bucket begins, and then the end of the
    last.
    """
    buckets, next_place, before = len(bounds) - 1, bounds[1:], 0
    for hashed in hashes:
        next_place[_bucket_of(hashed, buckets)] += 1
    for bucket in range(buckets):
        next_place[bucket], before = before, before + next_place[bucket]
    for hashed in hashes:
        place = next_place[_bucket_of(hashed, buckets)]
        out[np.uint64(place)], next_place[_bucket_of(hashed, buckets)] = hashed, place + 1
    return 0


@kernel
def list_repeats(hashes: Hashes, seen: Hashes, out: Hashes) -> int:
    """Lists each hash that has come before, and returns their number. The hash 0 is always listed.

    `seen` is a hash table in which 0 marks a free place. Its length is a power of two above that of `hashes`.
    """
    mask, count = np.uint64(len(seen) - 1), 0
    for hashed in hashes:
        place = hashed & mask
        while seen[place] and seen[place] != hashed:
            place = (place + np.uint64(1)) & mask
        if seen[place] == hashed:
            out[count] = hashed
            count += 1
        seen[place] = hashed
    return count
