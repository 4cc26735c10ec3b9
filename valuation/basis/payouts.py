"""What each category of member is paid. A category is a status, with the benefit that the census names."""

import dataclasses
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inputs.causes import CAUSES
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.sections import Benefit
from inputs.settings.settings_file import Config
from kernels import arrays
from kernels.annuities.columns import CARRIED
from kernels.basis import layout
from kernels.basis.layout import NONE
from valuation.basis import payers
from valuation.basis.forms import CensusShape, Form, Forms, Paid
from valuation.basis.formulas import Formulas
from valuation.basis.rates import Rates

ACTIVE_CATEGORY = 0
_FULL_SERVICE = tree.number(100)


@dataclass(frozen=True)
class Payout:
    """One amount that is paid on one cause."""

    reported_as: int  # the number of its benefit in the results
    cause: int
    paid: Paid
    eligible: Node = tree.ONE
    benefit: Benefit | None = None  # of an active member

    @property
    def formulas(self) -> list[Node]:
        paid = self.paid
        return [paid.amount, self.eligible, *filter(None, (paid.start_age, paid.stop_age))]

    @property
    def vested(self) -> "Payout":
        return replace(self, eligible=tree.with_name(self.eligible, "service", _FULL_SERVICE))


@dataclass
class Category:
    status: int
    payouts: list[Payout]
    paid_under: Benefit | None = None
    other_forms: list[Form] = field(default_factory=list)  # those that formulas read
    # Where each form's values lie in a cell's row, and the number of its first payout in the plan.
    columns: dict[Form, int] = field(default_factory=dict)
    first_payout: int = 0


class Payouts:
    """The plan's categories, in full and as the records that the annuities and the cash flows read."""

    def __init__(self, config: Config, formulas: Formulas, rates: Rates, shape: CensusShape) -> None:
        plan, self._forms = config.settings.plan, Forms(config, formulas, shape)
        self.schedules, self.increases = self._forms.schedules, self._forms.increases
        self.retires_on_birthday = self._forms.retires_on_birthday
        self.categories = [self._active(plan.benefits, formulas, rates)]
        self.active = self.categories[ACTIVE_CATEGORY]
        in_service = [formula for payout in self.active.payouts for formula in payout.formulas]
        in_service += [formula for _, formula in rates.formulas]
        self.keeps_balance = "contributions" in tree.names_in(*in_service)
        # By status, and then by the benefit that the census names, after the default.
        self.category_of = np.zeros((layout.CHILD + 1, 1 + len(plan.benefits)), np.int16)
        for status in range(layout.DEFERRED, layout.CHILD + 1):
            default = next(iter(payers.candidates(plan, status)), None)
            reported_as = len(plan.benefits) + (status == layout.DEFERRED)
            for place, benefit in enumerate([default, *plan.benefits * shape.paid_under]):
                self.category_of[status, place:] = len(self.categories)
                terms = benefit if benefit is None or benefit.form != "lump_sum" else None
                payouts = [Payout(reported_as, *each) for each in self._forms.after_service(terms, status)]
                self.categories.append(Category(status, payouts, benefit))
        self.paid_under = [category.paid_under for category in self.categories]
        # By payout, the category of one whose pension in that form starts today. The list of them grows.
        started = [self._once_started(each, payout) for each in self.categories for payout in each.payouts]
        self.once_started = np.array(started, np.int16)
        self._lay_out(shape, {*rates.causes, layout.ANNIVERSARY})

    def annuity_form(self, cause: int) -> Form:
        """`annuity` in a formula is a deferred pension on the plan's terms, after an exit by this cause."""
        return replace(self._forms.pension(None, cause), windowed=True)

    def _active(self, benefits: list[Benefit], formulas: Formulas, rates: Rates) -> Category:
        payouts = [
            Payout(number, cause, paid, formulas.of(benefit, "eligible") or tree.ONE, benefit)
            for number, benefit in enumerate(benefits)
            for cause in (
                layout.ANNIVERSARY if name == "service" else CAUSES.index(name) for name in benefit.on
            )
            for paid in self._forms.on_exit(benefit, cause)
        ]
        read = [(payout.cause, formula) for payout in payouts for formula in payout.formulas] + rates.formulas
        causes = {
            cause for cause, formula in read if any(n.operation == "annuity" for n in tree.walk(formula))
        }
        return Category(layout.ACTIVE, payouts, other_forms=[*map(self.annuity_form, sorted(causes))])

    def _once_started(self, category: Category, payout: Payout) -> int:
        form = payout.paid.form
        if form is None or category.status > layout.DEFERRED or form.on_death_while_waiting:
            return NONE
        paid = Paid(tree.name("pension"), replace(form, deferred=False, windowed=False, has_term=False))
        self.categories.append(
            Category(layout.PENSIONER, [Payout(payout.reported_as, layout.RETIREMENT, paid)])
        )
        return len(self.categories) - 1

    def _lay_out(self, shape: CensusShape, early_causes: set[int]) -> None:
        records: dict[Any, list[dict[str, Any]]] = {
            kind: [] for kind in (layout.Category, layout.Payout, layout.Form, layout.Stream)
        }
        categories, payouts, forms, streams = records.values()
        for category in self.categories:
            paid = [payout.paid.form for payout in category.payouts]
            numbers = {form: NONE for form in (*paid, *category.other_forms) if form}
            width, first_form, category.first_payout = 0, len(forms), len(payouts)
            for form in numbers:
                numbers[form], category.columns[form] = len(forms), width
                terms = {each.name: getattr(form, each.name) for each in dataclasses.fields(form)[2:]}
                span = {"first_stream": len(streams), "stop_stream": len(streams) + len(form.streams)}
                forms.append(terms | form.timing._asdict() | span | {"column": width})
                streams += [stream._asdict() for stream in form.streams]
                width += CARRIED + form.windowed
            payouts += [
                {
                    "reported_as": payout.reported_as,
                    "cause": payout.cause,
                    "form": numbers[form] if form else NONE,
                }
                for payout, form in zip(category.payouts, paid, strict=True)
            ]
            funds_jointly = category is self.active and shape.joint_id
            categories.append(
                {
                    "in_payment": category.status > layout.DEFERRED,
                    "first_form": first_form,
                    "stop_form": len(forms),
                    "width": width + 2 * funds_jointly,
                    "partners_column": width if funds_jointly else NONE,
                    "windowed": any(form.windowed for form in numbers),
                    "pays_spouses": any(form.pays_spouse for form in numbers),
                    "pays_early": any(payout.cause in early_causes for payout in category.payouts),
                }
            )
        self.category_records, self.payouts, self.forms, self.streams = (
            arrays.many(kind, rows) for kind, rows in records.items()
        )
