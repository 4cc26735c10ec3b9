"""A checked batch of the census, as the arrays that the kernels take."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs.census.batch import Batch
from inputs.census.problems import Problems
from inputs.census.row_checks import SINCE
from inputs.errors import suggestion
from inputs.files import dates
from inputs.settings.formula_tree import Column
from inputs.settings.sections import Settings
from kernels import arrays
from kernels.arrays import Floats, Floats2, Shorts
from kernels.basis import layout
from kernels.basis.layout import Lives, Partner
from kernels.service.balances import CONTRIBUTIONS
from valuation.basis.formulas import is_known_today
from valuation.pricing import faults, in_payment, retirement
from valuation.pricing.model import Model

Values = Mapping[str, NDArray[Any]]
_NONE, _NO_CODES = np.empty(0), np.empty(0, np.int8)
_SPAN_OF = {date: span for span, date in SINCE.items()}
_NO_INCREASE = (
    "pension_increase is missing, and the plan's formula for it reads the exit, which the census does not "
    "give for a member who has left; give their yearly increase in a census column pension_increase"
)


@dataclass(frozen=True)
class Members:
    """The lives that the kernels take, with the further columns that the cost methods and totals need."""

    lives: Lives
    exact_age: Floats
    membership: Floats
    fund: Floats  # empty if nobody has one

    def __len__(self) -> int:
        return len(self.exact_age)

    def take(self, rows: NDArray[Any]) -> "Members":
        def picked(column: Any) -> NDArray[Any]:
            return column.take(rows, axis=-1) if len(column) else column

        *by_row, partners = self.lives
        lives = Lives._make([*map(picked, by_row), partners])
        return Members(lives, *map(picked, (self.exact_age, self.membership, self.fund)))

    def replaced(self, **columns: Any) -> "Members":
        return dataclasses.replace(self, lives=self.lives._replace(**columns))

    def years_funded(self, from_hire: bool) -> Floats:
        """Returns the years since funding began, which is at hire or else on joining the plan.

        Funding of a joint status begins when the last of its active members comes in.
        """
        lives: Any = self.lives
        years = np.minimum(lives.service if from_hire else self.membership, lives.age)
        partners_years = lives.partners["service" if from_hire else "membership"]
        partners_years = np.where(lives.partners["status"] == layout.ACTIVE, partners_years, np.inf)
        for partner in range(lives.partner_count.max(initial=0)):
            rows = np.flatnonzero(lives.partner_count > partner)
            years[rows] = np.minimum(years[rows], partners_years[lives.first_partner[rows] + partner])
        return years

    def scaled(self, per_head: Floats) -> Floats:
        """Turns a figure for one head into the total for all the members that its row stands for."""
        return per_head * self.lives.heads if len(self.lives.heads) else per_head


def valued_age(age: Floats, settings: Settings) -> Floats:
    """Returns the ages as `age_rule` takes them: exact, or rounded to a whole age."""
    rule = settings.assumptions.age_rule
    return age if rule == "exact" or not len(age) else np.floor(age + 0.5 * (rule == "nearest"))


def filled(values: Values, name: str, default: Any) -> Floats:
    """Returns a column with the default in its empty cells, or an empty array if the census lacks it."""
    return np.where(np.isnan(values[name]), default, values[name]) if name in values else _NONE


def membership(values: Values) -> Floats:
    """Returns the years of membership. Where the census gives none, they are the years of service."""
    return filled(values, "membership", values["service"]) if "membership" in values else values["service"]


def _stacked(columns: list[Any], rows: int) -> Floats2:
    return np.array(columns, float).reshape(len(columns), rows)


def _formula_column(column: Column, batch: Batch, numbers: Values, settings: Settings) -> Any:
    """Returns a census column as the numbers that a formula reads.

    A date becomes the years from the valuation date to it, and a test of text becomes 1 or 0.
    """
    if column.text is not None:
        return (batch.texts[column.name] == column.text).cast(pl.Float64).to_numpy()
    absent = np.full(len(batch), np.nan)
    if column.default is not None:
        return np.nan_to_num(
            numbers.get(column.name, absent), nan=column.default, posinf=np.inf, neginf=-np.inf
        )
    if not column.is_date:
        return numbers.get(column.name, absent)
    if column.name in _SPAN_OF:
        return -numbers.get(_SPAN_OF[column.name], absent)
    return -dates.years_since(batch.dates[column.name], settings.valuation_date)


def _categories(batch: Batch, model: Model) -> Shorts:
    """Returns each row's category, from its status and from the benefit that `paid_under` names."""
    status, category_of = batch.values["status"], model.resolved.benefits.category_of
    names, benefits = batch.built_in("paid_under"), model.settings.plan.benefits
    if names is None:
        return category_of[:, 0].take(status) if status.any() else np.zeros(len(status), np.int16)
    pensions = {
        benefit.name: 1 + place for place, benefit in enumerate(benefits) if benefit.form != "lump_sum"
    }
    places = names.replace_strict(pensions, default=0, return_dtype=pl.Int16).to_numpy()
    for name in names.filter((places == 0) & (status != layout.ACTIVE)).drop_nulls().unique().sort():
        cure = pl.repeat(suggestion(name, pensions).removesuffix("."), len(names), eager=True)
        wrong = names.eq_missing(name).to_numpy() & (status != layout.ACTIVE)
        batch.problems.add(
            "unknown paid_under", wrong, "paid_under '{}' is not one of the plan's pensions. {}", names, cure
        )
    return category_of[status, places]


def _with_increases(lives: Lives, from_census: Floats, model: Model, problems: Problems) -> Lives:
    """Returns the lives with the pension increases that differ by member.

    An increase in the census overrides the plan's formula, as it overrides a fixed rate.
    """
    plan, increases = model.resolved.benefits, []
    from_census = np.full(len(lives.age), np.nan) if plan.increases and not len(from_census) else from_census
    for place, formula in enumerate(plan.increases):
        if formula is None:
            increases.append(from_census)
            continue
        uses = [
            place in plan.forms.member_increase[category.first_form : category.stop_form]
            for category in plan.category_records
        ]
        used = np.array(uses)[lives.category]
        if not is_known_today(formula):
            problems.add("missing pension_increase", used & np.isnan(from_census), _NO_INCREASE)
            increases.append(from_census)
            continue
        rates = np.where(
            np.isnan(from_census), model.engine.evaluate_formula(formula, lives.columns), from_census
        )
        wrong = ~((rates >= -0.5) & (rates < 1))
        faults.report(model, [np.where(used, rates, 0.0)], problems, owner="pension_increase")
        problems.add(
            "impossible pension_increase",
            wrong & used & np.isfinite(rates),
            "the formula for pension_increase gives {}, not a fraction from -0.5 to below 1; "
            "check the columns that it reads",
            pl.Series(rates),
        )
        increases.append(np.where(wrong, np.nan, rates))
    return lives._replace(increases=_stacked(increases, len(lives.age)))


def _with_balances(lives: Lives, contributions: Floats, model: Model, problems: Problems) -> Lives:
    """Returns the lives with each balance on the valuation date. Only an active member has any."""
    openings, names = model.resolved.formulas.openings, model.settings.plan.balances
    if not openings and not len(contributions):
        return lives
    balances = np.zeros((1 + len(names), len(lives.age)))
    balances[CONTRIBUTIONS] = contributions if len(contributions) else 0.0
    for place, name in enumerate(names, 1):
        if name in openings:
            amounts = model.engine.evaluate_formula(openings[name], lives.columns)
            balances[place] = amounts = np.where(lives.status == layout.ACTIVE, amounts, 0.0)
            owner = f"plan.balances.{name}.opening"
            faults.report(model, [amounts], problems, owner=owner)
            reason = (
                f"{owner} gives {{}}, which is negative; correct the census, or bound it with max(0, ...)"
            )
            problems.add(f"negative amount in {owner}", amounts < 0, reason, pl.Series(amounts))
    return lives._replace(balances=balances)


def from_batch(batch: Batch, model: Model) -> Members:
    """Returns the batch's members as single lives, and may add to the batch's problems.

    `joint_links.attach` adds their partners later.
    """
    values, settings, rows = batch.values, model.settings, len(batch)
    retires, funded = retirement.ages(batch, settings), membership(values)
    count, fund = filled(values, "count", 1.0), filled(values, "fund", 0.0)
    defaults: Values = {"retirement_age": retires.stated, "membership": funded, "count": count, "fund": fund}
    numbers = {**values, **{name: column for name, column in defaults.items() if len(column)}}
    columns = [
        _formula_column(column, batch, numbers, settings) for column in model.resolved.formulas.columns
    ]
    lives = Lives(
        status=values["status"],
        category=_categories(batch, model),
        sex=values["sex"],
        class_number=model.resolved.classes.of(batch.texts),
        retirement_age=retires.on_the_day,
        age=valued_age(values["age"], settings),
        service=values["service"],
        salary=values["salary"],
        pension=values.get("pension", _NONE),
        heads=count,
        elapsed=_NONE,
        past_pay=values.get("past_pay", _NONE),
        married=values.get("married", _NO_CODES),
        spouse_sex=values.get("spouse_sex", _NO_CODES),
        spouse_age=valued_age(values.get("spouse_age", _NONE), settings),
        survivor_fraction=values.get("survivor_fraction", _NONE),
        guarantee=values.get("guarantee_years", _NONE),
        term=_NONE,
        delay=_NONE,
        before_rise=_NONE,
        next_rise=_NONE,
        due_age=_NONE,
        first_partner=np.empty(0, np.uint32),
        partner_count=_NO_CODES,
        increases=np.empty((0, rows)),
        balances=np.empty((0, rows)),
        pay_history=_stacked([values[name] for name in settings.census.pay_history], rows),
        columns=_stacked(columns, rows),
        partners=arrays.zeros(Partner, 0),
    )
    increases = batch.built_in("pension_increase")
    lives = _with_increases(lives, _NONE if increases is None else increases, model, batch.problems)
    lives = _with_balances(lives, filled(values, "contributions", 0.0), model, batch.problems)
    lives = retirement.with_start_ages(lives, retires.from_dates, batch, model)
    retirement.warn(lives, batch, model)
    started = batch.built_in("pension_start_date")
    lives = in_payment.with_terms(lives, started, model.resolved, batch.problems)
    return Members(lives, values["age"], funded, fund)


def made_up_members(
    model: Model, status: int, sex: NDArray[np.int8], class_number: int, values: Values
) -> Members:
    """Returns made-up members of one status and class, from columns of numbers."""
    rows = len(sex)
    identities = pl.DataFrame({"row": np.arange(rows)}).with_columns(
        member_id=pl.lit(""), joint_id=pl.lit("")
    )
    texts = {
        name: pl.Series([case] * rows, dtype=pl.String)
        for name, case in model.resolved.classes.cases[class_number].items()
    }
    columns = {"status": np.full(rows, status, np.int8), "sex": sex, **values}
    batch = Batch(
        identities, columns, pl.DataFrame(), Problems(identities, {}), texts, own_names=frozenset(texts)
    )
    return from_batch(batch, model)
