"""What a pass over the census adds up."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from inputs import limits
from valuation.batch import totals
from valuation.batch.part import Group
from valuation.batch.shuffle import Records
from valuation.pricing.ledger import Claims, Ledger


@dataclass
class Tally:
    """The parts' outcomes, added up in census order."""

    ledger: Ledger
    rows: int = 0
    left: int = 0  # rows of members who have left, which are neither valued nor rejected
    exits: list[pl.DataFrame] = field(default_factory=list)
    texts: dict[str, set[str]] = field(default_factory=dict)
    groups: list[totals.Groups] = field(default_factory=list)
    sums: dict[Any, Any] = field(default_factory=dict)
    extras: list[Any] = field(default_factory=list)
    repeated_hashes: list[Records] = field(default_factory=list)
    group_ledgers: dict[Group, Ledger] | None = field(default_factory=dict)  # None if there are too many

    def add_claims(self, by_group: dict[Group, list[Claims]]) -> None:
        """Adds a part's claims to the ledger, and to each group's ledger unless there are too many groups."""
        if self.group_ledgers is not None and (
            any(by_group.get(None, ()))
            or len({*self.group_ledgers, *by_group} - {None}) > limits.GROUPS_WITH_CASH_FLOWS
        ):
            self.group_ledgers = None
        for group, group_claims in by_group.items():
            if group_claims and self.group_ledgers is not None and group not in self.group_ledgers:
                self.group_ledgers[group] = self.ledger.new_group()
            for claims in group_claims:
                self.ledger.add(claims, (self.group_ledgers or {}).get(group))
