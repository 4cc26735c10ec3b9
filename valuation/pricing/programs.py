"""Gives the career's functions their arguments, once for each kind of member and each result."""

from collections.abc import Callable
from typing import Any

from inputs.settings.formula_tree import Node
from kernels.basis.layout import Lives
from kernels.service import formulas, trace
from kernels.service.sums import Wanted, general_sums
from kernels.vector import driver
from kernels.vector.data import Column, Number, Table
from kernels.vector.program import LISTING, Program
from valuation.basis.careers import Assumed, Careers
from valuation.basis.data import Data
from valuation.pricing import kinds
from valuation.pricing.collector import Collector
from valuation.pricing.kinds import Kind

# A smaller census is valued one member at a time. That compiles far sooner, and gives the same figures.
VECTORS_FROM = 1000
Asked = tuple[tuple[Assumed, Wanted], ...]  # of each scenario, all at the same horizons


def _as_data(wanted: Wanted) -> Wanted:
    return wanted._replace(horizons=tuple(map(Number, wanted.horizons)), actives_only=False)


class Programs:
    def __init__(self, careers: Careers) -> None:
        self._careers, self._made = careers, Data()
        self._width = driver.WIDTH if careers.resolved.shape.rows >= VECTORS_FROM else 1

    def _kept(self, key: tuple[Any, ...], arguments: Callable[[], tuple[Any, ...]], careful: bool) -> Program:
        """The key begins with the function."""
        return self._made.kept(key, lambda: Program(key[0], *arguments(), width=self._width, careful=careful))

    def summing(self, kind: Kind, lives: Lives, asked: Asked, collector: Collector | None) -> Program:
        """The first scenario's claims go to the collector."""

        def arguments() -> tuple[Any, ...]:
            horizons = _as_data(asked[0][1]).horizons
            scenarios: list[tuple[Any, ...]] = [
                (
                    self._careers.basis(kind.category, kind.group, kind.sex, assumed, wanted.leaving),
                    _as_data(wanted)._replace(horizons=horizons),
                )
                for assumed, wanted in asked
            ]
            scenarios[0] += (collector.tables(kind.category),) if collector else ()
            has_past_share = collector is not None and not asked[0][1].split
            return kinds.member_of(kind, lives, has_past_share), tuple(scenarios)

        return self._kept(
            (general_sums, kind, kinds.columns_in(lives), asked, collector is None), arguments, False
        )

    def listing(self, kind: Kind, lives: Lives, assumed: Assumed, wanted: Wanted, until: float) -> Program:
        def arguments() -> tuple[Any, ...]:
            basis = self._careers.basis(kind.category, kind.group, kind.sex, assumed)
            return kinds.member_of(kind, lives, False), basis, _as_data(wanted), Table(LISTING), Number(until)

        return self._kept(
            (trace.list_exits, kind, kinds.columns_in(lives), assumed, wanted, until), arguments, True
        )

    def of_census(self, formula: Node, names: tuple[str, ...]) -> Program:
        def arguments() -> tuple[Any, ...]:
            return self._careers.of_census(formula), tuple(map(Column, names))

        return self._kept((formulas.of_census, formula), arguments, True)
