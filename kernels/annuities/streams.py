"""The forms of pension. Each is a list of streams, and its value is the sum of theirs.

A stream pays its share of 1 a year while the lives that it needs are as it needs them.
"""

from typing import NamedTuple

# What a stream can need. Add them up for several.
MEMBER, SPOUSE, ALL_PARTNERS, ANY_PARTNER, NO_PARTNER, MEMBER_DIES = (1 << bit for bit in range(6))


class Stream(NamedTuple):
    share: float
    needs: int  # at each payment
    needs_at_start: int = 0  # SPOUSE or ALL_PARTNERS, when the pension starts
    by_fraction: bool = False  # its share is multiplied by the survivor's fraction f
    guaranteed: bool = False  # it pays during the guarantee; every other stream pays after that


def guarantee(needs_at_start: int = 0) -> list[Stream]:
    """Returns the stream of ä_n, which is certain once the pension has started."""
    return [Stream(1.0, 0, needs_at_start, guaranteed=True)]


def single_life() -> list[Stream]:
    """Returns the streams of ä_x, which is paid while the member lives."""
    return [Stream(1.0, MEMBER), *guarantee()]


def joint_life() -> list[Stream]:
    """Returns the streams of ä_xyz, which is paid while the member and all partners live."""
    return [Stream(1.0, MEMBER | ALL_PARTNERS), *guarantee(ALL_PARTNERS)]


def last_survivor() -> list[Stream]:
    """Returns the streams of a pension paid while any partner lives, and after that while the member does."""
    return [Stream(1.0, MEMBER | NO_PARTNER), Stream(1.0, ANY_PARTNER), *guarantee()]


def survivor() -> list[Stream]:
    """Returns the streams of f (ä_y − ä_xy), which a pension adds if it passes to the spouse."""
    return [
        Stream(1.0, SPOUSE, SPOUSE, by_fraction=True),
        Stream(-1.0, MEMBER | SPOUSE, SPOUSE, by_fraction=True),
    ]


def spouse_pension() -> list[Stream]:
    """Returns the streams of ä_y, which is paid if there is a spouse at the start."""
    return [Stream(1.0, SPOUSE, SPOUSE), *guarantee(SPOUSE)]


def death_grant() -> list[Stream]:
    """Returns the stream of A_x, which pays 1 on the member's death."""
    return [Stream(1.0, MEMBER_DIES)]
