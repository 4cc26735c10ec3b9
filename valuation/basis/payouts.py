"""What each category of member is paid. A category is a status, with the benefit that the census names."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from inputs import limits
from inputs.causes import CAUSES
from inputs.errors import setting_error
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.plan_sections import Benefit
from inputs.settings.settings_file import Config
from kernels import arrays
from kernels.annuities.columns import CARRIED
from kernels.basis import layout
from kernels.basis.layout import NONE
from valuation.basis import payers
from valuation.basis.forms import CensusShape, Form, Forms, Paid
from valuation.basis.formulas import Formulas
from valuation.basis.rates import Rates
from valuation.basis.rises import Rises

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
    part: int = 0  # its place among the parts of one pension, which follow each other
    increase: Node | None = None  # the formula of the pension's increase, if that is fixed at the exit

    @property
    def formulas(self) -> list[Node]:
        paid = self.paid
        return [paid.amount, self.eligible, *filter(None, (paid.start_age, paid.stop_age, self.increase))]

    @property
    def vested(self) -> "Payout":
        """The same payout, with its condition read as if the member had 100 years of service."""
        return replace(self, eligible=tree.with_name(self.eligible, "service", _FULL_SERVICE))


@dataclass
class Category:
    """Members of one status who are paid on the same terms."""

    status: int
    payouts: list[Payout]
    paid_under: Benefit | None = None
    other_forms: list[Form] = field(default_factory=list)  # the forms that `annuity` in a formula reads
    columns: dict[Form, int] = field(default_factory=dict)  # where each form's values lie in a cell's row
    first_payout: int = 0  # the number of its first payout among all the plan's


def _increase_of(paid: Paid, benefit: Benefit, formulas: Formulas) -> Node | None:
    """Returns the formula of the pension's increase if that is fixed at the exit, and else None."""
    at_exit = formulas.increase_at_exit(benefit)
    return at_exit[0] if at_exit and paid.form and paid.form.fixed_increases else None


class Payouts:
    """The plan's categories, in full and as the records that the annuities and the cash flows read."""

    def __init__(
        self, config: Config, formulas: Formulas, rates: Rates, rises: Rises, shape: CensusShape
    ) -> None:
        plan, self._forms = config.settings.plan, Forms(config, formulas, rates, rises, shape)
        self.schedules, self.increases = self._forms.schedules, self._forms.increases
        self.retires_on_birthday = self._forms.retires_on_birthday
        self.categories = [self._active(plan.benefits, formulas, rates)]
        self.active = self.categories[ACTIVE_CATEGORY]
        if len(self.active.payouts) > limits.PAYOUTS:
            raise setting_error(
                config.source,
                "plan.benefits",
                f"they are valued in {len(self.active.payouts):,} parts, "
                f"and the limit is {limits.PAYOUTS:,}. Join benefits, or narrow the range of "
                "pension_increase with min and max.",
            )
        in_service = [formula for payout in self.active.payouts for formula in payout.formulas]
        in_service += [formula for _, formula in rates.formulas]
        self.keeps_balances = not tree.names_in(*in_service).isdisjoint(plan.every_balance)
        # The category, by status and paying benefit. Column 0 is for members whose row names no benefit.
        self.category_of = np.zeros((layout.CHILD + 1, 1 + len(plan.benefits)), np.int16)
        for status in range(layout.DEFERRED, layout.CHILD + 1):
            default = next(iter(payers.candidates(plan, status)), None)
            reported_as = len(plan.benefits) + (status == layout.DEFERRED)
            for place, benefit in enumerate([default, *plan.benefits * shape.paid_under]):
                self.category_of[status, place:] = len(self.categories)
                terms = benefit if benefit is None or benefit.form != "lump_sum" else None
                payouts = [
                    Payout(reported_as, cause, paid_part, part=part)
                    for cause, paid in self._forms.after_service(terms, status)
                    for part, paid_part in enumerate(paid.parts if status == layout.DEFERRED else [paid])
                ]
                self.categories.append(Category(status, payouts, benefit))
        self.paid_under = [category.paid_under for category in self.categories]
        # By payout, the category of a pensioner whose pension in that form starts today.
        # `_once_started` adds these categories to the list while the loop goes through it.
        started = [
            self._once_started(category, payout)
            for category in self.categories
            for payout in category.payouts
        ]
        self.once_started = np.array(started, np.int16)
        self._lay_out(shape, {*rates.causes, layout.ANNIVERSARY})

    @property
    def may_rise(self) -> Any:
        """By form, whether its pension can have an increase."""
        return (self.forms.increase != 0) | (self.forms.rise != NONE) | (self.forms.member_increase != NONE)

    def annuity_forms(self, cause: int, basis: int) -> list[Form]:
        """Returns the parts of the form that `annuity` in a formula values, after an exit by this cause."""
        return self._forms.annuity(cause, basis).parts

    def _active(self, benefits: list[Benefit], formulas: Formulas, rates: Rates) -> Category:
        payouts = [
            Payout(
                number,
                cause,
                paid_part,
                formulas.of(benefit, "eligible") or tree.ONE,
                benefit,
                part,
                _increase_of(paid_part, benefit, formulas),
            )
            for number, benefit in enumerate(benefits)
            for cause in (
                layout.ANNIVERSARY if name == "service" else CAUSES.index(name) for name in benefit.on
            )
            for paid in self._forms.on_exit(benefit, cause)
            for part, paid_part in enumerate(paid.parts)
        ]
        read = [(payout.cause, formula) for payout in payouts for formula in payout.formulas] + rates.formulas
        calls = {
            (cause, int(node.number))
            for cause, formula in {*read}
            for node in tree.walk(formula)
            if node.operation == "annuity"
        }
        forms = [form for call in sorted(calls) for form in self.annuity_forms(*call)]
        return Category(layout.ACTIVE, payouts, other_forms=forms)

    def _once_started(self, category: Category, payout: Payout) -> int:
        """Adds a category for this payout's pension once it is in payment, and returns its number.

        Returns NONE if the payout needs no such category.
        """
        form = payout.paid.form
        if (
            form is None
            or category.status > layout.DEFERRED
            or form.on_death_while_waiting
            or form.age_correction_for
        ):
            return NONE
        paid = Paid(
            tree.name("pension"),
            replace(form, deferred=False, windowed=False, has_term=False, waiting_rise=NONE),
        )
        self.categories.append(
            Category(layout.PENSIONER, [Payout(payout.reported_as, layout.RETIREMENT, paid)])
        )
        return len(self.categories) - 1

    def _lay_out(self, shape: CensusShape, early_causes: set[int]) -> None:
        """Makes the arrays of records that the kernels read, and gives each form its columns in a cell."""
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
                terms = {
                    name: value for name, value in vars(form).items() if name in layout.Form.__annotations__
                }
                terms |= {} if form.pays_spouse else {"spouse_table": NONE}
                span = {"first_stream": len(streams), "stop_stream": len(streams) + len(form.streams)}
                forms.append(terms | form.timing._asdict() | span | {"column": width})
                streams += [stream._asdict() for stream in form.streams]
                width += CARRIED + form.windowed
            payouts += [
                {
                    "reported_as": payout.reported_as,
                    "cause": payout.cause,
                    "form": numbers[form] if form else NONE,
                    "part_of": number - payout.part,
                }
                for number, (payout, form) in enumerate(
                    zip(category.payouts, paid, strict=True), len(payouts)
                )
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
