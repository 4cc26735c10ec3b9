"""Checks the settings against the census: what they need from it, and what it leaves open."""

import dataclasses
import functools
import operator
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from inputs.census import contract_staff, headers, own_columns, units
from inputs.census.batch import STATUS_ASSUMED, Batch
from inputs.census.cells import AMOUNTS, SMALL_NUMBERS
from inputs.census.needs import Needs
from inputs.census.reader import Census
from inputs.census.row_checks import NO_STATUS, SINCE
from inputs.errors import Warnings, joined, quoted, shown, suggestion
from inputs.settings import formula_tree, formula_words, settings_file
from inputs.settings.formula_tree import Column
from inputs.settings.sections import Settings
from inputs.settings.settings_file import Config
from kernels.basis import layout
from kernels.basis.layout import Lives
from valuation.basis import idle_settings, index_doubts, plan_doubts, table_doubts
from valuation.basis.classes import Classes
from valuation.basis.forms import CensusShape
from valuation.basis.formulas import Formulas
from valuation.basis.rates import LIFE_TABLES, Rates
from valuation.basis.spelling import Spellings
from valuation.pricing.model import BY_PAY, Model, canonical

SPOUSE_COLUMNS = ("spouse_birth_date", "spouse_age", "married")
_WITH_DEFAULTS = {"retirement_age", "membership", "status", "join_date"}
_MOST_TEXTS = 200  # distinct values of a column that are kept, to suggest one


def shape_of(census: Census) -> CensusShape:
    """Returns the census's size, and which of the optional columns that change the plan it has."""
    columns = "survivor_fraction", "pension_increase", "joint_id", "paid_under"
    dated = census.has("retirement_date") or census.has_fractions("retirement_age")
    return CensusShape(
        **{name: census.has(name) for name in columns}, retirement_dates=dated, rows=census.rows
    )


def _named_in(settings: Settings, formulas: Formulas, classes: Classes, labels: Sequence[str]) -> Needs:
    """Returns the census columns that the formulas, the tables' cases and the pay history name."""
    columns = formulas.columns
    numbers = [column.name for column in columns if column == Column(column.name)]
    optional = [column.name for column in columns if column.default is not None]
    texts = [column.name for column in columns if column.text is not None]
    days = [column.name for column in columns if column.is_date]
    return Needs(
        numbers,
        [*settings.census.pay_history, *optional],
        list(dict.fromkeys([*texts, *classes.places])),
        days,
        list(classes.places),
        labels,
    )


def _labels(config: Config) -> list[str]:
    """Returns the columns that the results keep or are grouped by."""
    return [*config.settings.output.keep, *config.settings.output.group_by, *config.once_carried]


def columns_used(config: Config) -> Needs:
    """Returns the census columns that the settings and their scenarios name.

    It reads the settings alone, since a model cannot be built until the census's columns are known.
    """
    labels = _labels(config)
    needs = (
        _named_in(
            run_config.settings,
            Formulas(run_config.settings, run_config.source),
            Classes(run_config.settings, run_config.source),
            labels,
        )
        for run_config in (config, *settings_file.of_scenarios(config).values())
    )
    return functools.reduce(operator.or_, needs)


def needs_of(model: Model, labels: Sequence[str] = ()) -> Needs:
    """Returns what this model needs from the census. The models of its scenarios are not included."""
    return dataclasses.replace(
        _named_in(model.settings, model.resolved.formulas, model.resolved.classes, labels),
        sex=_needs_spouses(model) or model.reads("sex") or not model.resolved.rates.are_unisex,
        pay=_needs_pay(model),
        spouses=_needs_spouses(model),
        birth_month=model.settings.plan.retires_on != "birthday",
    )


def needs_of_all(model: Model, labels: Sequence[str] = ()) -> Needs:
    """Returns what this model and the models of its scenarios need from the census."""
    return functools.reduce(
        operator.or_, (needs_of(run_model, labels) for run_model in model.with_scenario_models)
    )


def _needs_pay(model: Model) -> bool:
    settings, funding = model.settings, model.settings.funding
    return bool(
        model.resolved.formulas.reads_pay
        or model.reads("salary")
        or {*map(canonical, [funding.method, *funding.compare])} & {*BY_PAY}
        or funding.policy_keys
        or settings.projection.entrants
        or settings.output.future_pay
        or settings.census.pay_history
    )


def _needs_spouses(model: Model) -> bool:
    return model.pays_spouses or "married" in model.resolved.formulas.names


def check_columns(model: Model, census: Census, labels: Sequence[str]) -> None:
    """Tell the census which columns are needed, and refuse settings that it cannot serve."""
    _check_same_meanings(model, census)
    absent = set(census.use(needs_of_all(model, labels))) - _WITH_DEFAULTS
    absent -= {date for span, date in SINCE.items() if census.has(span)}
    for run_model in model.with_scenario_models:
        _check_served(run_model, census, absent)
        _warn_of_settings(run_model, census)
    for name, run_model in model.scenario_models.items():
        moves_age = run_model.settings.plan.retirement_age != model.settings.plan.retirement_age
        if moves_age and census.has_values("retirement_age", "retirement_date"):
            model.config.warnings.add(
                f"The scenario {shown(name)} changes the retirement age of the plan, but members with a "
                "retirement_age or a retirement_date in the census keep their own. To move those too, value "
                "a census with other ages in a run of its own."
            )


def _check_same_meanings(model: Model, census: Census) -> None:
    """Refuses a column that is built in for the run but the user's own for a scenario, or the reverse.

    The census is read once, so each column can have only one meaning.
    """
    for run_model in model.with_scenario_models if model.scenario_models else ():
        used = needs_of(run_model, _labels(model.config))
        own_names = own_columns.names_in_use(census.files, run_model.settings, used, Warnings(quiet=True))
        for name in sorted(name for name in own_names ^ census.own_names if census.has(census.key_of(name))):
            raise model.error(
                "scenarios",
                f"the run and its scenarios do not all read the census column {shown(name)} as your own, so "
                "it would have two meanings. Choose one with "
                f'[census] meanings = {{ {quoted(name)} = "built_in" }}, or "own".',
            )


def _check_served(model: Model, census: Census, absent: set[str]) -> None:
    """Raises an error for each column that the settings need and the census cannot supply.

    `absent` has the columns that the settings name and the census lacks.
    """
    settings, formulas = model.settings, model.resolved.formulas
    errors = []
    for column, node in formulas.columns.items():
        name, is_number = column.name, not column.is_date and column.text is None
        if name in absent and column.default is None and not (name in SINCE and census.has(SINCE[name])):
            cure = formulas.parser.cure_for(name, census.known_names(), name in formulas.only_columns)
            compared = any(node in parent.operands for parent in formulas.written if parent.operation == "==")
            cure = f'If it is a text value, write "{name}". {cure}' if compared else cure
            cause = f"{name} is neither a known name nor a census column. {cure}"
            errors.append(formulas.parser.error_at(node, cause))
        elif is_number and census.key_of(name) in headers.ALIASES and name not in SMALL_NUMBERS + AMOUNTS:
            cure = 'Compare it with text or a date, as in sex == "F" or hire_date < date(2007, 9, 1).'
            errors.append(formulas.parser.error_at(node, f"the census column {name} is not numeric. {cure}"))
    places = model.resolved.classes.places | dict.fromkeys(settings.census.pay_history, "census.pay_history")
    for name in absent & places.keys():
        cause = f"the census has no column {shown(name)}. {suggestion(name, census.known_names())}"
        errors.append(model.error(places[name], cause))
    has = census.has if model.config.is_stored else census.has_values
    if (
        _needs_spouses(model)
        and settings.assumptions.married is None
        and census.rows
        and not has(*SPOUSE_COLUMNS)
    ):
        cure = "Fill in spouse_birth_date, spouse_age or married in the census, or set it."
        errors.append(
            model.error("assumptions.married", f"the plan pays spouses, but nothing says who has one. {cure}")
        )
    if errors:
        raise joined(errors)


def _warn_of_settings(model: Model, census: Census) -> None:
    settings = model.settings
    _warn_of_names(model, census)
    # An upper layer that gives a name which nothing reads has most likely misspelt the one that it means.
    unused = idle_settings.unused_names(settings, model.resolved) if model.config.names_given else {}
    for message in (
        *(warning for place, warning in unused.items() if place in model.config.names_given),
        *idle_settings.doubts(settings, model.resolved),
        *plan_doubts.doubts(settings, model.resolved),
        *index_doubts.doubts(settings, model.resolved),
        *_of_own_amounts(model, census),
        *idle_settings.of_funding(settings, census.has("fund")),
        *table_doubts.of_pay_scale(settings, model.resolved),
    ):
        model.config.warnings.add(message)


def _of_own_amounts(model: Model, census: Census) -> Iterator[str]:
    """Yields a warning for each of the user's own columns of money whose unit is in doubt.

    `amounts_in` and the settings for monthly amounts apply only to the built-in columns.
    """
    options = model.settings.census
    in_units, by_month = (options.amounts_in or 1) != 1, "month" in (options.salary_per, options.pension_per)
    if not (in_units or by_month):
        return
    names = index_doubts.columns_of_money(model.settings, model.resolved, only_pensions=not in_units)
    for name in sorted(names - headers.ALIASES.keys()):
        for file, columns in zip(census.files, census.columns, strict=True):
            header = columns.header_by_name.get(census.key_of(name))
            if header and units.own_factor(file, header, options) is None:
                yield (
                    f"The census gives amounts {'in larger units' if in_units else 'by the month'}, but that "
                    f"setting does not apply to your own column {shown(header)}. Give what makes it a year's "
                    f"amount in whole units, or 1 if it is: [census] multiply = {{ {quoted(header)} = ... }}."
                )


def _warn_of_names(model: Model, census: Census) -> None:
    """Warns of census columns that a formula's names hide, and of `married` used as a test."""
    settings, formulas, warnings = model.settings, model.resolved.formulas, model.config.warnings
    own_names = {*settings.plan.formulas, *settings.tables}
    for name in {*formula_words.NAMES, *own_names} & set(census.known_names()) - set(headers.ALIASES):
        if name in formulas.names or name in own_names or name == "final_pay":
            warnings.add(
                f"The census column {name} is not used: a formula gives that name its own meaning. "
                "Rename the column to use it."
            )
    for name in {*settings.assumptions.indices, *settings.plan.balances} & formulas.names:
        if name in census.known_names() and not model.reads(name):
            kind = "a balance" if name in settings.plan.balances else "an index"
            cure = (
                f'To start the balance from it, set opening = "{name}".'
                if kind == "a balance"
                else "Rename one."
            )
            warnings.add(
                f"Formulas do not read the census column {name}, since it is the name of {kind}. {cure}"
            )
    tests = [node.operands[0] for node in formulas.nodes if node.operation == "if"]
    if settings.assumptions.married is not None and "married" in formula_tree.names_in(*tests):
        warnings.add(
            "married is a proportion where it is assumed, and any proportion above 0 counts as "
            "true. Multiply by it instead."
        )


def check_rows(model: Model, batch: Batch, lives: Lives) -> None:
    """Adds a problem to the batch for each row that the settings cannot value.

    It raises an error if there are active members and the plan has no benefit.
    """
    if not model.settings.plan.benefits and (lives.status == layout.ACTIVE).any():
        cause = "the census has active members, but the plan has no benefit. Add a [[plan.benefits]]."
        raise model.error("plan.benefits", cause)
    check_classes(model.resolved.rates, "assumptions", batch, lives)
    if model.solvency_basis is not model.resolved:
        check_classes(model.solvency_basis.rates, "solvency", batch, lives)
    _check_lifespans(model, batch, lives)
    if STATUS_ASSUMED in batch.values and not model.reads("pension"):
        retired = batch.values[STATUS_ASSUMED] & (lives.pension > 0) & (lives.age >= lives.retirement_age)
        batch.problems.add("missing status", retired & ~batch.problems.bad, NO_STATUS)


def check_classes(rates: Rates, section: str, batch: Batch, lives: Lives) -> None:
    """Adds a problem for each row whose class has no case in a table that the row needs.

    Members who are not active need only the tables of mortality, marriage and factors by age.
    """
    for use, column in dict.fromkeys((lack.use, lack.column) for lack in rates.lacking):
        class_numbers = [
            lack.class_number for lack in rates.lacking if (lack.use, lack.column) == (use, column)
        ]
        for_all = use in (*LIFE_TABLES, *rates.of_factors, layout.MARRIED_SHARE, layout.MARRIAGE_RATE)
        wrong = (
            np.isin(lives.class_number, class_numbers)
            & (for_all | (lives.status == layout.ACTIVE))
            & ~batch.problems.bad
        )
        setting, label = (text.replace("{", "").replace("}", "") for text in (rates.setting_of(use), column))
        setting = setting.replace("assumptions", section, 1)
        reason = f"{label} '{{}}' has no case in {setting}; correct it, or add the case or otherwise"
        batch.problems.add(f"no case in {setting}", wrong, reason, batch.texts[column])


def _check_lifespans(model: Model, batch: Batch, lives: Lives) -> None:
    """Adds a problem for each row whose mortality table ends before the retirement age.

    Such a pension would be valued at 0. Members who are already older than the table get a warning.
    """
    last_ages = model.resolved.rates.last_ages[:, :, [layout.MORTALITY, layout.PENSIONER_MORTALITY]].min(
        axis=2
    )
    if max(lives.retirement_age.max(initial=0), lives.age.max(initial=0)) < last_ages.min() + 1:
        return
    ends = last_ages[lives.class_number if len(lives.class_number) else 0, lives.sex] + 1
    reason = (
        "the table assumptions.mortality does not cover age {}, before the retirement age; extend the table"
    )
    wrong = (lives.status <= layout.DEFERRED) & (lives.retirement_age > ends)
    batch.problems.add("age not in mortality", wrong, reason, pl.Series(ends))
    if (lives.age >= ends).any():
        model.config.warnings.add(
            "Some members are older than the mortality table's last age. Their q is taken as 1."
        )


def texts_seen(batch: Batch, model: Model) -> dict[str, set[str]]:
    """Returns some of the batch's values, for each column whose text a formula or a table tests.

    They are the tested values that occur, in any letter case, and a few others from which to suggest a
    spelling.
    """
    seen, tested = {}, {pair for run_model in model.with_scenario_models for pair in _tested_texts(run_model)}
    for name in {name for name, _ in tested}:
        values = batch.texts[name].drop_nulls().unique()
        wanted = [text for column, text in tested if column == name]
        near = values.str.to_lowercase().is_in([text.lower() for text in wanted])
        seen[name] = {*values.filter(near), *values.sort().head(_MOST_TEXTS)}
    return seen


def _tested_texts(model: Model) -> dict[tuple[str, str], str]:
    """Returns the place in the settings that names each (column, text) pair.

    It has only the pairs in which a misspelt text would raise no error.
    """
    columns = model.resolved.formulas.columns
    in_formulas = {(column.name, column.text): "A formula" for column in columns if column.text is not None}
    return model.resolved.classes.optional | in_formulas


def warn_of_unseen(model: Model, seen: Mapping[str, set[str]]) -> None:
    """Warns of texts that the settings look for, but that no member has or some spell differently."""
    tested = _tested_texts(model)
    columns = {
        name: _ColumnTexts(name, {text for column, text in tested if column == name}, seen.get(name, set()))
        for name in {name for name, _ in tested}
    }
    for (name, text), place in tested.items():
        for message in (*columns[name].of_contracts, *columns[name].doubts(text, place)):
            model.config.warnings.add(message)


class _ColumnTexts:
    """The texts that the settings look for in one column, beside those that its members have."""

    def __init__(self, name: str, named: set[str], seen: set[str]) -> None:
        self._name, self._seen = name, seen
        self.of_contracts = [*contract_staff.missed_word_warnings(name, named, seen)]
        self._not_named = {text.casefold(): text for text in sorted(seen - named, reverse=True)}
        self._by_lower_case = {text.lower(): text for text in sorted(seen)}
        self._spellings = Spellings(self._by_lower_case)
        self._listed = shown(list(self._by_lower_case.values()))

    def doubts(self, text: str, place: str) -> Iterator[str]:
        """Yields a warning if no member has this text, or if some have it in another letter case."""
        sought = f"{place} looks for {self._name} {shown(text)}"
        if text in self._seen:
            if (alike := self._not_named.get(text.casefold())) is not None:
                cause = f"and some members have {shown(alike)}, which does not match"
                yield f"{sought}, {cause}. Spell them alike."
        elif self._seen:
            key = self._spellings.nearest(text)
            cure = (
                f"Did you mean {shown(self._by_lower_case[key])}?"
                if key
                else f"The census has {self._listed}."
            )
            yield f"{sought}, which no member has. {cure}"
