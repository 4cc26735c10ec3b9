"""Expected payments by year, for the closed group, as the rows of cash_flows.parquet."""

import numpy as np
import polars as pl

from inputs.errors import Warnings
from inputs.settings.plan_sections import UNALLOCATED
from kernels.arrays import Floats
from kernels.cash_flows.posting import PAST_SERVICE, TOTAL
from valuation.pricing.ledger import Flows, Ledger

MOST_ADJUSTMENT = 0.01


def checked(ledger: Ledger, warnings: Warnings) -> Flows:
    """Returns the ledger's cash flows, and warns if they needed a large adjustment.

    The adjusted flows always add up to the members' values, so only the size of the adjustment can show an
    error.
    """
    flows = ledger.flows()
    if flows.adjustment > MOST_ADJUSTMENT:
        warnings.add(
            f"The cash flows were adjusted by {flows.adjustment:.1%} to agree with the members' values, "
            f"which is more than the usual limit of {MOST_ADJUSTMENT:.0%}. Pensions that start between "
            "birthdays are placed in the middle of their year. The members' values are not affected, but "
            "the cash flow of a single year may be out by much more than this."
        )
    return flows


def frame(flows: Flows, names: list[str], unallocated: float) -> pl.DataFrame:
    """Returns a row for each year and benefit that has a payment.

    `unallocated` is the liability, under a level method, of members who are due no payment. Unless it is 0,
    it gets the first row.
    """
    amount, value = flows.amount, flows.value
    year, benefit = np.nonzero((amount[TOTAL] != 0).T | (amount[PAST_SERVICE] != 0).T)
    columns: dict[str, Floats] = {
        "amount": amount[TOTAL],
        "present_value": value[TOTAL],
        "past_service_amount": amount[PAST_SERVICE],
        "past_service_present_value": value[PAST_SERVICE],
    }
    figures = {name: column[benefit, year] for name, column in columns.items()}
    rows = pl.DataFrame({"year": year, "benefit": pl.Series(names).gather(benefit), **figures})
    if not unallocated:
        return rows
    first = pl.DataFrame([(0, UNALLOCATED, 0.0, 0.0, unallocated, unallocated)], rows.schema, orient="row")
    return pl.concat([first, rows])
