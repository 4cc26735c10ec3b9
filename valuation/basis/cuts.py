"""Decides where a plan's years of age are cut into pieces.

A cut is needed where a rate or a formula steps, but only if it is read in the middle of a piece.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from inputs import limits
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.sections import Settings
from kernels.arithmetic import snap
from kernels.service.pieces import NEW_HIRE, NEW_HIRE_CUTS
from valuation.basis.formulas import EXACT, Formulas
from valuation.basis.motion import TESTS, Motions
from valuation.basis.payouts import Payout
from valuation.basis.rates import Rates
from valuation.basis.steps import AGE, SERVICE, Marks, Steps

_DAY = 1 / 365
_YEARS = tree.name("years")


def _by_whole_days(quantity: Node, years_to_mark: float) -> Node:
    """Moves a yearly step one day earlier for a member of whole age, if its next day is tomorrow.

    That is so for 1 January in a valuation on 31 December. The step then falls on the member's birthday, so
    it needs no cut, and their exits stay in the middle of the year.
    """
    age_today = Node("-", (AGE, _YEARS))
    is_whole = Node("==", (age_today, Node("floor", (age_today,))))
    early = tree.number(_DAY * math.isclose(years_to_mark, _DAY))
    return Node("+", (quantity, tree.choose(is_whole, early, tree.ZERO)))


class PlanCuts:
    """The steps at which one plan's years are cut.

    `of_walk` has those of the career itself. `of_rates` has those of each cause that is timed at the start or
    end of a year. `corners` has the times, in years from the start, at which the part of a benefit that is
    earned changes its slope.
    """

    def __init__(
        self, settings: Settings, formulas: Formulas, rates: Rates, payouts: Sequence[Payout], rises_in: float
    ) -> None:
        """`payouts` are those of active members. `rises_in` is the years to the next rise in pay, or NaN."""
        self._rates, self._motions, self._new_year_in = rates, Motions(), formulas.new_year_in
        self._pay_year = None
        if not math.isnan(rises_in):
            self._pay_year = _by_whole_days(Node("-", (_YEARS, tree.number(snap(rises_in)))), rises_in)
        self._marks: dict[int, list[Marks]] = {}
        self._rewritten: dict[Node, Node] = {}
        timings = settings.assumptions.exit_timings
        in_mid_year = [cause for cause in rates.causes if timings[cause] == "mid_year"]
        self._payouts = [payout for payout in payouts if payout.cause in in_mid_year]
        corners = {years for payout in self._payouts for years in _corners_of(payout)}
        credited = {
            name for name, balance in settings.plan.every_balance.items() if balance.credit is not None
        }
        if credited & tree.names_in(*(payout.paid.amount for payout in payouts)):
            corners.add(1.0)  # the coming year's credits are the normal cost, so that year must end a piece
        self.corners = sorted(corners)
        # A cause that is timed at the start or end acts once a year. Its pieces serve only to find its rate.
        self.of_rates = {
            cause: self._of_rate(cause, self._steps()) for cause in {*rates.causes} - {*in_mid_year}
        }
        self.of_walk = steps = self._steps()
        for cause in in_mid_year:
            self._of_rate(cause, steps)
            steps.cut_at(SERVICE, self._table_marks(cause)[1])
        self._add(filter(None, formulas.credits), steps)
        for payout in self._payouts:
            self._add([*payout.formulas, *_ages_of(payout)], steps)
        for payout in payouts:
            steps.cut_at(SERVICE, (payout.benefit and payout.benefit.at_service) or ())
        if pieces := settings.assumptions.pieces_per_year:
            steps.cut_at(Node("*", (AGE, tree.number(pieces))), None)

    def _steps(self) -> Steps:
        return Steps(self._motions, self._table_marks, self._pay_year)

    def _table_marks(self, use: int) -> list[Marks]:
        """Returns the ages and the services at which a table changes, for any sex or class."""
        if use not in self._marks:
            grids = {(id(grid.rates), grid.keys): grid for grid in self._rates.grids(use)}.values()
            ages = {age for grid in grids for age in grid.ages_of_change}
            self._marks[use] = [ages, {service for grid in grids for service in grid.services_of_change}]
        return self._marks[use]

    def _of_rate(self, cause: int, steps: Steps) -> Steps:
        """Adds the steps of a cause's rate, if it is a formula, and returns `steps`."""
        self._add([formula for use, formula in self._rates.formulas if use == cause], steps)
        return steps

    def _add(self, formulas: Iterable[Node], steps: Steps) -> None:
        def changed(node: Node) -> Node:
            if (node.operation, node.name) != ("floor", "year"):
                return node
            return Node("floor", (_by_whole_days(node.operands[0], self._new_year_in),))

        for formula in formulas:
            if formula not in self._rewritten:
                self._rewritten[formula] = tree.rewritten(formula, changed)
            steps.add(self._rewritten[formula])
            for node in tree.walk(self._rewritten[formula]):
                if node.operation == "annuity":
                    steps.add(_step_at(node.operands[0], node.name == EXACT, node.source))

    @property
    def last_service(self) -> float:
        """The most service at which the day of a cut depends on the date of hire, or −1 if none does."""
        return max(self.of_walk.last_service, NEW_HIRE - 1.0 if self.corners else -1.0)

    def most_pieces(self, steps: Steps) -> int:
        """Returns the most pieces in one year. A quantity that jumps back can cross each mark twice."""
        return min(2 * steps.most_in_a_year + len(self.corners) + NEW_HIRE_CUTS + 1, limits.PIECES_IN_A_YEAR)

    def _tests_without_jumps(self) -> set[int]:
        """Returns the numbers of the tests that only choose between the two values that they compare.

        Where such a test turns, the two values are equal, so nothing jumps.
        """
        number, tests = self._motions.number_of, dict[int, Node]()
        chosen: dict[int, set[int]] = defaultdict(set)
        for node in tree.walk(*(formula for payout in self._payouts for formula in payout.formulas)):
            if node.operation in TESTS:
                tests[number(node)] = node
            elif node.operation == "if" and {*map(number, node.operands[1:])} == {
                *map(number, node.operands[0].operands)
            }:
                chosen[number(node.operands[0])] |= {*map(number, node.operands[1:])}
        for payout in self._payouts:
            for node in tree.walk(payout.eligible):
                chosen[number(node)] |= {*map(number, _values_of(payout))}
        return {key for key, test in tests.items() if {*map(number, test.operands)} <= chosen[key]}

    @property
    def unplaced(self) -> list[Node]:
        """The parts of formulas that step on a day which cannot be found, and whose step could matter.

        Each is read in the middle of its piece. Where one lies within another, only the inner one is listed.
        """
        every_unplaced, enclosing = {*self.of_walk.unplaced}, set[Node]()
        for node in tree.walk(*self.of_walk.unplaced):
            if any(operand in every_unplaced or operand in enclosing for operand in node.operands):
                enclosing.add(node)
        harmless = self._tests_without_jumps() if every_unplaced else set()
        innermost = (node for node in self.of_walk.unplaced if node not in enclosing)
        return [node for node in innermost if self._motions.number_of(node) not in harmless]


def _corners_of(payout: Payout) -> list[float]:
    """Returns the times, in years from the start, at which a payout's attribution needs a cut.

    They are the coming year's end, and the first exits for which today's and next year's service earn
    nothing. The coming year is also halved, because the normal cost of its exits rises from nothing.
    """
    benefit = payout.benefit
    years = benefit.attribution_years if benefit and benefit.attribution_from != "hire" else None
    return [0.5, 1.0] if years is None else [0.5, 1.0, years, years + 1.0]


def _step_at(age: Node, is_exact: bool, source: tuple[str, str] | None) -> Node:
    """Returns a formula that steps wherever this age of starting or stopping needs a cut.

    An age that is rounded up steps at each whole number. With an exact age, the value of an exit has a corner
    when the member reaches that age.
    """
    return Node("<", (AGE, age), source=source) if is_exact else Node("floor", (age,), source=source)


def _ages_of(payout: Payout) -> Iterator[Node]:
    """Yields a formula for each step that a pension's ages of starting and stopping give to its value."""
    paid, benefit = payout.paid, payout.benefit
    if benefit is None or paid.form is None:
        return
    key = "term_years" if paid.form.has_term else "start_age"
    for age in filter(None, (paid.start_age, paid.stop_age)):
        yield _step_at(
            age, paid.exact_ages, (f"{key} of the benefit {benefit.name!r}", str(getattr(benefit, key)))
        )
    if paid.form.until_age % 1:
        yield _step_at(tree.number(paid.form.until_age), True, None)


def _values_of(payout: Payout) -> list[Node]:
    """Returns the ways in which a formula could write the payout's value at the exit."""
    paid = payout.paid
    if paid.form is None:
        return [paid.amount]
    starts = [paid.start_age] if paid.start_age else []
    factors = [(paid.amount, Node("annuity", (start,), name=EXACT * paid.exact_ages)) for start in starts]
    return [Node("*", order) for pair in factors for order in (pair, pair[::-1])]
