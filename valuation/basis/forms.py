"""The form in which each benefit is paid: its streams, its terms, and when it starts."""

from dataclasses import dataclass, replace

from inputs import limits
from inputs.errors import InputError
from inputs.settings import formula_tree as tree
from inputs.settings.formula_tree import Node
from inputs.settings.sections import Benefit
from inputs.settings.settings_file import Config
from kernels.annuities import streams
from kernels.annuities.streams import MEMBER, Stream
from kernels.basis import layout
from kernels.basis.layout import NONE
from kernels.basis.rates import pension_table
from valuation.basis.formulas import Formulas
from valuation.basis.instalments import ON_DEATH, Schedules, Timing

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
    """`layout.Form` says what each field means."""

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

    @property
    def is_death_grant(self) -> bool:
        return any(stream.needs & streams.MEMBER_DIES for stream in self.streams)

    @property
    def pays_spouse(self) -> bool:
        return any(stream.needs & streams.SPOUSE for stream in self.streams)


@dataclass(frozen=True)
class Paid:
    """An amount in a form. For a form with a term, `stop_age` is the term."""

    amount: Node
    form: Form | None = None
    start_age: Node | None = None
    stop_age: Node | None = None
    exact_ages: bool = False  # those two are not rounded up


class Forms:
    def __init__(self, config: Config, formulas: Formulas, shape: CensusShape) -> None:
        self._plan, self._source, self._formulas, self._shape = (
            config.settings.plan,
            config.source,
            formulas,
            shape,
        )
        self.retires_on_birthday = config.settings.plan.retires_on_birthday and not shape.retirement_dates
        self.schedules = Schedules(config.settings.assumptions.annuity_method == "woolhouse")
        self.increases: list[Node | None] = []  # those that differ by member; None is the census column alone

    def _increase(self, benefit: Benefit | None) -> tuple[float, int]:
        formula = self._formulas.of(benefit, "pension_increase")
        if formula is None and not self._shape.pension_increase:
            return self._plan.term(benefit, "pension_increase"), NONE
        if formula not in self.increases:
            self.increases.append(formula)
        if sum(each is not None for each in self.increases) > limits.INCREASE_FORMULAS:
            raise InputError(
                f"{self._source}: pension_increase has more formulas than the limit of "
                f"{limits.INCREASE_FORMULAS}. Let benefits share one."
            )
        return 0.0 if formula else self._plan.term(benefit, "pension_increase"), self.increases.index(formula)

    def pension(
        self, benefit: Benefit | None, cause: int, joint: bool = False, passes_on: bool = True
    ) -> Form:
        """A pension to the member, from the exit. With `joint` it is paid on the member's joint status."""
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
            layout.DISABLED_MORTALITY if disabled else layout.MORTALITY,
            *self._increase(benefit),
            joint=joint,
            takes_census_terms=True,
            survivor_fraction=fraction,
            guarantee=term(benefit, "guarantee_years"),
            until_age=(benefit and benefit.stops_at) or NONE,
            term=years if isinstance(years, int) else NONE,
        )

    def on_exit(self, benefit: Benefit, cause: int) -> list[Paid]:
        """All that a benefit pays to an active member who leaves by this cause."""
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
        form = replace(self.pension(benefit, cause), windowed=start is not None, deferred=start is None)
        pension = Paid(amount, form, start, exact_ages=is_exact)
        covers = [
            Paid(cover, replace(spouse, on_death_while_waiting=True, windowed=True), None, waiting, is_exact)
            for cover, spouse in self._cover(benefit, form, amount)
        ]
        return [pension, *self._death_grant(benefit, pension), *covers]

    def _for_a_term(self, benefit: Benefit, form: Form, amount: Node, term: Node) -> list[Paid]:
        """A term is valued as the pension less its rest, so streams that outlive the member are apart."""
        form = replace(form, windowed=True, has_term=True, waiting_table=form.table, takes_census_terms=False)
        with_member, *others = (stream for stream in form.streams if not stream.guaranteed)
        pension = Paid(amount, replace(form, streams=(with_member,)), stop_age=term)
        rest = [
            replace(form, streams=(stream,), waiting_table=NONE) for stream in others * self._shape.joint_id
        ]
        return [
            *(replace(pension, form=each) for each in rest),
            pension,
            *self._death_grant(benefit, pension),
        ]

    def after_service(self, benefit: Benefit | None, status: int) -> list[tuple[int, Paid]]:
        """All that a member who is not active is paid, each with the cause on which it starts."""
        is_member, amount = status < layout.SURVIVOR, tree.name("pension")
        form = replace(self.pension(benefit, layout.RETIREMENT, True, is_member), table=pension_table(status))
        if status != layout.DEFERRED:
            # What is left of these differs by member.
            form = replace(form, guarantee=0, until_age=NONE, term=NONE)
        pension = Paid(amount, form)
        grants = self._death_grant(benefit, pension) if is_member else []
        covers = self._cover(benefit, form, amount) if status == layout.DEFERRED else []
        return [(layout.RETIREMENT, paid) for paid in (pension, *grants)] + [
            (layout.DEATH, Paid(*cover)) for cover in covers
        ]

    def _death_grant(self, benefit: Benefit | None, pension: Paid) -> list[Paid]:
        """The lump sum on the pensioner's death, if there is one."""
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
        )
        if "pension" not in tree.names_in(grant):
            form = replace(form, increase=0.0, member_increase=NONE)
        amount = tree.choose(pension.amount, tree.with_name(grant, "pension", pension.amount), tree.ZERO)
        return [replace(pension, amount=amount, form=form)]

    def _cover(self, benefit: Benefit | None, form: Form, amount: Node) -> list[tuple[Node, Form]]:
        """The spouse's pension on death before a deferred pension starts, if there is one."""
        share = self._plan.term(benefit, "deferred_survivor_fraction")
        for_life = replace(
            _to_spouse(form), deferred=False, takes_census_terms=False, guarantee=0, until_age=NONE, term=NONE
        )
        return [(Node("*", (tree.number(share), amount)), for_life)] if share else []


def _to_spouse(form: Form) -> Form:
    return replace(form, streams=tuple(streams.spouse_pension()), annuitant=streams.SPOUSE, joint=False)
