"""The form in which each benefit is paid: its streams, its terms, and when it starts."""

from dataclasses import dataclass, replace
from typing import Any

from inputs import limits
from inputs.errors import InputError
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.plan_sections import Benefit
from inputs.settings.rise_forms import is_linked
from inputs.settings.settings_file import Config
from kernels.annuities import streams
from kernels.annuities.streams import MEMBER, SPOUSE, Stream
from kernels.basis import layout
from kernels.basis.layout import NONE
from kernels.basis.rates import pension_table
from valuation.basis.binding import level_name
from valuation.basis.formulas import Formulas
from valuation.basis.instalments import ON_DEATH, Schedules, Timing
from valuation.basis.rates import Rates
from valuation.basis.rises import Rises

_RETIRES_AT = tree.name("retires at")


@dataclass(frozen=True)
class CensusShape:
    """What the plan must be ready for: the optional columns that change it, and the census's size."""

    survivor_fraction: bool = False
    pension_increase: bool = False
    joint_id: bool = False
    paid_under: bool = False
    retirement_dates: bool = False  # or retirement ages that are not whole
    rows: int = 0


@dataclass(frozen=True)
class Form:
    """How a pension of 1 a year is paid. `layout.Form` says what each field means."""

    streams: tuple[Stream, ...]
    timing: Timing
    table: int
    waiting_table: int
    increase: float
    member_increase: int
    annuitant: int = MEMBER
    joint: bool = False
    deferred: bool = False
    windowed: bool = False
    has_term: bool = False
    on_death_while_waiting: bool = False
    takes_census_terms: bool = False
    survivor_fraction: float = 0.0
    guarantee: int = 0
    until_age: float = NONE
    term: int = NONE
    rise: int = NONE
    waiting_rise: int = NONE
    spouse_table: int = layout.SPOUSE_MORTALITY
    interest: int = 0
    factor_table: int = NONE
    age_correction_for: int = 0
    fixed_increases: tuple[float, ...] = ()  # at which it is valued, if its increase is fixed at the exit

    @property
    def parts(self) -> list["Form"]:
        """The forms whose weighted sum is this one, for a pension that has yet to start. Most have one."""
        payees = {SPOUSE if stream.needs & SPOUSE else self.annuitant for stream in self.streams}
        lags = sorted(payees) if self.factor_table != NONE and self.timing.per_year <= layout.MONTHS else []
        return [
            replace(self, increase=increase, age_correction_for=payee)
            for increase in self.fixed_increases or [self.increase]
            for payee in (0, *lags)
        ]

    @property
    def is_death_grant(self) -> bool:
        return any(stream.needs & streams.MEMBER_DIES for stream in self.streams)

    @property
    def pays_spouse(self) -> bool:
        return any(stream.needs & streams.SPOUSE for stream in self.streams)


@dataclass(frozen=True)
class Paid:
    """An amount, and the form in which it is paid. A lump sum has no form.

    For a form with a term, `stop_age` is the term.
    """

    amount: Node
    form: Form | None = None
    start_age: Node | None = None
    stop_age: Node | None = None
    exact_ages: bool = False  # `start_age` and `stop_age` are not rounded up

    @property
    def parts(self) -> list["Paid"]:
        return [replace(self, form=part) for part in self.form.parts] if self.form else [self]


class Forms:
    """Builds the forms in which a plan's benefits are paid, for members of every status."""

    def __init__(
        self, config: Config, formulas: Formulas, rates: Rates, rises: Rises, shape: CensusShape
    ) -> None:
        self._rates, self._rises = rates, rises
        self._plan, self._source, self._formulas, self._shape = (
            config.settings.plan,
            config.source,
            formulas,
            shape,
        )
        self.retires_on_birthday = config.settings.plan.retires_on_birthday and not shape.retirement_dates
        self.schedules = Schedules(config.settings.assumptions.annuity_method == "woolhouse")
        self.increases: list[Node | None] = []  # those that differ by member; None is the census column alone

    def _member_increase(self, formula: Node | None) -> int:
        """Returns the row of `Lives.increases` for this formula, or NONE if no member has their own."""
        if formula is None and not self._shape.pension_increase:
            return NONE
        if formula not in self.increases:
            self.increases.append(formula)
        if sum(increase is not None for increase in self.increases) > limits.INCREASE_FORMULAS:
            raise InputError(
                f"{self._source}: pension_increase has more formulas than the limit of "
                f"{limits.INCREASE_FORMULAS}. Let benefits share one."
            )
        return self.increases.index(formula)

    def _increases(self, benefit: Benefit | None, has_left: bool) -> dict[str, Any]:
        """Returns the fields of a form that say how it rises once it has started."""
        setting, formula = (
            self._plan.term(benefit, "pension_increase"),
            self._formulas.of(benefit, "pension_increase"),
        )
        terms: dict[str, Any] = {"increase": setting if isinstance(setting, float) else 0.0}
        if is_linked(setting):
            terms["rise"] = self._rises.number(setting)
        elif (at_exit := self._formulas.increase_at_exit(benefit)) and not has_left:
            formula, terms["fixed_increases"] = None, at_exit[1]
        return terms | {"member_increase": self._member_increase(formula)}

    def pension(
        self,
        benefit: Benefit | None,
        cause: int,
        joint: bool = False,
        passes_on: bool = True,
        has_left: bool = False,
    ) -> Form:
        """Returns the form of a pension that is paid to the member from the exit.

        With `joint` it is paid on the member's joint status. With `passes_on`, a share may pass to the
        spouse. `has_left` is for a member who is no longer active.
        """
        term, disabled = self._plan.term, cause == layout.DISABILITY
        years, fraction = getattr(benefit, "term_years", None), term(benefit, "survivor_fraction")
        status = streams.last_survivor if self._plan.joint_status == "last_survivor" else streams.joint_life
        paid = status() if joint else streams.single_life()
        if passes_on and (fraction or self._shape.survivor_fraction):
            paid += streams.survivor()
        return Form(
            tuple(paid),
            self.schedules.timing(
                term(benefit, "payments_per_year"), term(benefit, "payment_timing") == "arrears"
            ),
            layout.DISABLED_MORTALITY if disabled else layout.PENSIONER_MORTALITY,
            layout.DISABLED_MORTALITY if disabled else layout.DEFERRED_MORTALITY,
            **self._increases(benefit, has_left),
            factor_table=self._rates.use_of_factors(term(benefit, "age_factor")),
            joint=joint,
            takes_census_terms=True,
            survivor_fraction=fraction,
            guarantee=term(benefit, "guarantee_years"),
            until_age=(benefit and benefit.stops_at) or NONE,
            term=years if isinstance(years, int) else NONE,
        )

    def annuity(self, cause: int, basis: int) -> Form:
        """Returns the form that `annuity` in a formula values: a deferred pension on the plan's terms.

        It follows an exit by this cause. `basis` is the number of one of the plan's own bases, or 0 for the
        assumptions.
        """
        form = self._waiting(self.pension(None, cause), None, windowed=True)
        if not basis:
            return form
        table = self._rates.of_bases[basis - 1]
        return replace(form, interest=basis, table=table, waiting_table=table, spouse_table=table)

    def _waiting(self, form: Form, benefit: Benefit | None, **terms: Any) -> Form:
        """Returns the form with these terms, and with the rise by which it grows before it starts."""
        rise = self._plan.term(benefit, "deferred_increase")
        return replace(form, waiting_rise=self._rises.number(rise) if rise else NONE, **terms)

    def on_exit(self, benefit: Benefit, cause: int) -> list[Paid]:
        """Returns all that a benefit pays to an active member who leaves by this cause."""
        amount, retires = self._formulas.of(benefit, "amount") or tree.ZERO, cause == layout.RETIREMENT
        start, term = self._formulas.of(benefit, "start_age"), self._formulas.of(benefit, "term_years")
        if benefit.form == "lump_sum":
            return [Paid(amount)]
        if benefit.form == "spouse_pension":
            return [Paid(amount, _to_spouse(self.pension(benefit, cause)))]
        if term is not None:
            return self._for_a_term(
                benefit, self.pension(benefit, cause, retires, passes_on=False), amount, term
            )
        if benefit.form == "pension":
            pension = Paid(amount, self.pension(benefit, cause, retires))
            return [pension, *self._death_grant(benefit, pension)]
        waiting, is_exact = (
            start or _RETIRES_AT,
            benefit.has_exact_ages if start else not self.retires_on_birthday,
        )
        # A cell can hold a pension that is deferred to a whole retirement age. Any other start is a window.
        start = waiting if is_exact else start
        form = self._waiting(
            self.pension(benefit, cause), benefit, windowed=start is not None, deferred=start is None
        )
        pension = Paid(amount, form, start, exact_ages=is_exact)
        covers = [
            Paid(cover, replace(spouse, on_death_while_waiting=True, windowed=True), None, waiting, is_exact)
            for cover, spouse in self._cover(benefit, form, amount)
        ]
        return [pension, *self._death_grant(benefit, pension), *covers]

    def _for_a_term(self, benefit: Benefit, form: Form, amount: Node, term: Node) -> list[Paid]:
        """Returns what is paid for a pension that runs for a number of years.

        It is valued as the pension for life, less what that would pay after the term. A stream that can
        outlive the member is therefore valued apart, since the member need not live to the end of the term.
        """
        form = replace(form, windowed=True, has_term=True, waiting_table=form.table, takes_census_terms=False)
        with_member, *others = (stream for stream in form.streams if not stream.guaranteed)
        pension = Paid(amount, replace(form, streams=(with_member,)), stop_age=term)
        outliving = [
            replace(form, streams=(stream,), waiting_table=NONE) for stream in others * self._shape.joint_id
        ]
        return [
            *(replace(pension, form=outliving_form) for outliving_form in outliving),
            pension,
            *self._death_grant(benefit, pension),
        ]

    def after_service(self, benefit: Benefit | None, status: int) -> list[tuple[int, Paid]]:
        """Returns all that a member who is not active is paid, each with the cause on which it starts."""
        is_member, amount = status < layout.SURVIVOR, tree.name("pension")
        form = replace(
            self.pension(benefit, layout.RETIREMENT, True, is_member, has_left=True),
            table=pension_table(status),
        )
        if status == layout.DEFERRED:
            form = self._waiting(form, benefit)
        else:
            # What is left of the guarantee and the term differs by member, so it is in `Lives`.
            form = replace(form, guarantee=0, until_age=NONE, term=NONE)
        pension = Paid(amount, form)
        grants = self._death_grant(benefit, pension) if is_member else []
        covers = self._cover(benefit, form, amount) if status == layout.DEFERRED else []
        return [(layout.RETIREMENT, _revalued(paid)) for paid in (pension, *grants)] + [
            (layout.DEATH, _revalued(Paid(*cover))) for cover in covers
        ]

    def _death_grant(self, benefit: Benefit | None, pension: Paid) -> list[Paid]:
        """Returns the lump sum on the pensioner's death, in a list that is empty if there is none."""
        grant, form = self._formulas.of(benefit, "death_grant"), pension.form
        if grant is None or form is None:
            return []
        timing = self.schedules.timing(ON_DEATH, False)._replace(steps=form.timing.steps)
        form = replace(
            form,
            streams=tuple(streams.death_grant()),
            timing=timing,
            joint=False,
            takes_census_terms=False,
            guarantee=0,
            factor_table=NONE,
        )
        if "pension" not in tree.names_in(grant):
            form = replace(
                form, increase=0.0, member_increase=NONE, rise=NONE, waiting_rise=NONE, fixed_increases=()
            )
        amount = tree.choose(pension.amount, tree.with_name(grant, "pension", pension.amount), tree.ZERO)
        return [replace(pension, amount=amount, form=form)]

    def _cover(self, benefit: Benefit | None, form: Form, amount: Node) -> list[tuple[Node, Form]]:
        """Returns the amount and form of the spouse's pension on death before a deferred pension starts.

        The list is empty if the benefit has no such pension.
        """
        share = self._plan.term(benefit, "deferred_survivor_fraction")
        for_life = replace(
            _to_spouse(form), deferred=False, takes_census_terms=False, guarantee=0, until_age=NONE, term=NONE
        )
        return [(Node("*", (tree.number(share), amount)), for_life)] if share else []


def _revalued(paid: Paid) -> Paid:
    """Moves a deferred pension's rise before it starts from its form into its amount.

    A deferred member is followed until their pension starts, so the amount can read the level of that rise.
    """
    if paid.form is None or paid.form.waiting_rise == NONE:
        return paid
    amount = Node("*", (paid.amount, tree.name(level_name(paid.form.waiting_rise))))
    return replace(paid, amount=amount, form=replace(paid.form, waiting_rise=NONE))


def _to_spouse(form: Form) -> Form:
    return replace(form, streams=tuple(streams.spouse_pension()), annuitant=streams.SPOUSE, joint=False)
