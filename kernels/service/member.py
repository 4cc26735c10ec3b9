"""What the census says about one member."""

import math
from typing import NamedTuple

from kernels.basis.layout import NONE


class Cell(NamedTuple):
    """One of the sets of whole ages between which the member's annuities lie."""

    number: float
    weight: float


class Member(NamedTuple):
    """One member's data. Amounts are for one head. NaN is an empty cell."""

    age: float
    service: float
    retirement_age: float
    whole_retirement_age: float | None = None  # that age, or any other that rounds up to the same
    salary: float = 0.0
    pension: float = 0.0
    heads: float = 1.0  # the members that the row stands for
    elapsed: float | None = None  # years from the valuation date to the moment that is valued
    balances: tuple[float, ...] = ()  # at that moment; none if all are 0
    past_pay: float = math.nan
    married: float = NONE  # 1, 0, or NONE if it is not known
    spouse_age: float = math.nan
    increases: tuple[float, ...] = ()  # the yearly increases of pensions, where they differ by member
    pay_history: tuple[float, ...] = ()  # the year just ended comes first
    columns: tuple[float, ...] = ()  # those that formulas name
    cells: tuple[Cell, ...] = ()
    # Whether the whole block reads the same cells, which then have no weights: three for couples, else two.
    shares_cells: bool = False
    has_partners: bool = False
    past_share: float = 1.0  # al / pvfb under a level method, for the cash flows
    row: float = 0.0
