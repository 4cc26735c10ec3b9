"""Makes and keeps the programs that run the functions of `kernels.service` on a batch.

A program is one such function with its arguments. There is one for each kind of member and each request.
"""

from collections.abc import Callable, Sequence
from typing import Any

from inputs.settings.formula_tree import Node
from kernels.basis.layout import Lives
from kernels.service import exposure, formulas, trace
from kernels.service.life import Basis
from kernels.service.sums import Wanted, general_sums
from kernels.vector import driver
from kernels.vector.compiling import Function
from kernels.vector.data import Column, Number, Table
from kernels.vector.program import LISTING, Program
from valuation.basis.careers import Assumed, Careers
from valuation.basis.object_cache import ObjectCache
from valuation.pricing import kinds
from valuation.pricing.class_tables import ClassTables, ForClass
from valuation.pricing.collector import Collector
from valuation.pricing.kinds import Kind

# A smaller census is valued one member at a time. That compiles far sooner, and gives the same figures.
VECTORS_FROM = 1000
Asked = tuple[tuple[Assumed, Wanted], ...]  # each scenario's request; all have the same horizons


def _as_data(wanted: Wanted) -> Wanted:
    """Returns the request with its horizons as data, so that other horizons need no new compiled code."""
    return wanted._replace(horizons=tuple(map(Number, wanted.horizons)), actives_only=False)


class Programs:
    def __init__(self, careers: Careers) -> None:
        self._careers, self._cache = careers, ObjectCache()
        self._width = driver.WIDTH if careers.resolved.shape.rows >= VECTORS_FROM else 1

    def _program(
        self, key: tuple[Any, ...], arguments: Callable[[], tuple[Any, ...]], careful: bool
    ) -> Program:
        """Returns the program for this key, which is made on first use. The key begins with its function."""
        return self._cache.get_or_make(
            key, lambda: Program(key[0], *arguments(), width=self._width, careful=careful)
        )

    def summing(self, kind: Kind, lives: Lives, asked: Asked, collector: Collector | None) -> ForClass:
        """Returns the program of the general sum. Only the first scenario's claims go to the collector."""
        request = kinds.columns_in(lives), asked, collector is None

        def arguments(bases: Sequence[Basis]) -> tuple[Any, ...]:
            horizons = _as_data(asked[0][1]).horizons
            scenarios: list[tuple[Any, ...]] = [
                (basis, _as_data(wanted)._replace(horizons=horizons))
                for basis, (_, wanted) in zip(bases, asked, strict=True)
            ]
            scenarios[0] += (collector.tables(kind.category),) if collector else ()
            has_past_share = collector is not None and not asked[0][1].split
            return kinds.member_of(kind, lives, has_past_share), tuple(scenarios)

        def for_class() -> ForClass:
            tables = ClassTables(
                [
                    self._careers.basis(kind.category, kind.class_number, kind.sex, assumed, wanted.leaving)
                    for assumed, wanted in asked
                ]
            )
            shared_by = (
                kind._replace(class_number=0, sex=0),
                self._careers.named_tables(kind.class_number, kind.sex),
                tables.shape,
            )
            program = self._program(
                (general_sums, shared_by, request), lambda: arguments(tables.by_name()), False
            )
            return ForClass(program, tables.arrays)

        return self._cache.get_or_make((kind, request), for_class)

    def listing(self, kind: Kind, lives: Lives, assumed: Assumed, wanted: Wanted, until: float) -> Program:
        """Returns the program that lists the exits which begin within `until` years."""

        def arguments() -> tuple[Any, ...]:
            basis = self._careers.basis(kind.category, kind.class_number, kind.sex, assumed)
            return kinds.member_of(kind, lives, False), basis, _as_data(wanted), Table(LISTING), Number(until)

        return self._program(
            (trace.list_exits, kind, kinds.columns_in(lives), assumed, wanted, until), arguments, True
        )

    def of_career(
        self, function: Function, kind: Kind, lives: Lives, assumed: Assumed, further: tuple[str | float, ...]
    ) -> Program:
        """Returns the program of `function(member, basis, *further)`.

        Each of `further` is the name of a column, or a number.
        """

        def arguments() -> tuple[Any, ...]:
            basis = self._careers.basis(kind.category, kind.class_number, kind.sex, assumed)
            data = (
                Column(argument) if isinstance(argument, str) else Number(argument) for argument in further
            )
            return kinds.member_of(kind, lives, False), basis, *data

        return self._program((function, kind, kinds.columns_in(lives), assumed, further), arguments, True)

    def of_deaths(
        self, use: int, class_number: int, sex: int, assumed: Assumed, names: tuple[str, ...]
    ) -> Program:
        """Returns the program of `exposure.out_of_service` on one mortality table."""

        def arguments() -> tuple[Any, ...]:
            return self._careers.death(use, class_number, sex, assumed.change), *map(Column, names)

        return self._program((exposure.out_of_service, use, class_number, sex, assumed), arguments, True)

    def of_census(self, formula: Node, names: tuple[str, ...]) -> Program:
        """Returns the program of a formula that reads only these census columns."""

        def arguments() -> tuple[Any, ...]:
            return self._careers.of_census(formula), tuple(map(Column, names))

        return self._program((formulas.of_census, formula), arguments, True)
