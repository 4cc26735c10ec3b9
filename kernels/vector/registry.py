"""Gives each distinct key, a row of whole numbers, the next free number."""

from typing import NamedTuple

import numpy as np

from kernels.arrays import Floats2, Ints, Ints2, Rows
from kernels.loader.decorators import inner, kernel

MULTIPLIERS = np.array([pow(0x9E3779B97F4A7C15, place + 1, 2**64) for place in range(400)], np.uint64)


class Registry(NamedTuple):
    keys: Ints2
    places: Rows  # a hash table of number + 1; its length is a power of two, and it is at most half full
    size: Ints  # one number: the keys in use


@inner
def hash_of(key: Ints) -> np.uint64:
    """Returns the key's hash. It is linear, so adding 1 to a field adds that field's multiplier."""
    hashed = np.uint64(0)
    for field in range(len(key)):
        hashed += np.uint64(key[field]) * MULTIPLIERS[field]
    return hashed


@inner
def number_of(registry: Registry, key: Ints, hashed: np.uint64) -> int:
    """Returns the key's number, and registers the key if it is new.

    Once the registry is full, every new key gets the last number. The caller must then start again.
    """
    mixed = (hashed ^ (hashed >> np.uint64(32))) * MULTIPLIERS[0]
    mask = len(registry.places) - 1
    place = np.int64(mixed >> np.uint64(32)) & mask
    while registry.places[place]:
        number = np.int64(registry.places[place]) - 1
        # One field at a time: a vector load would have to wait for the key, which has just been written.
        known, field = registry.keys[number], 0
        while field < len(key) and known[field] == key[field]:
            field += 1
        if field == len(key):
            return int(number)
        place = (place + 1) & mask
    number = registry.size[0]
    if number == len(registry.keys):
        return int(number - 1)
    for field in range(len(key)):
        registry.keys[number, field] = key[field]
    registry.size[0] = registry.places[place] = number + 1
    return int(number)


@kernel
def number_all(registry: Registry, keys: Ints2, out: Ints) -> int:
    for row in range(len(keys)):
        out[row] = number_of(registry, keys[row], hash_of(keys[row]))
    return 0


def new_registry(capacity: int, width: int) -> Registry:
    places = np.zeros(1 << (2 * capacity - 1).bit_length(), np.uint32)
    return Registry(np.empty((capacity, width), np.int64), places, np.zeros(1, np.int64))


@kernel
def add_rows(numbers: Ints, rows: Floats2, out: Floats2) -> int:
    for row in range(len(rows)):
        terms, sums = rows[row], out[numbers[row]]
        for field in range(len(terms)):
            sums[field] += terms[field]
    return 0
