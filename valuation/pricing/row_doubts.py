"""Warns of members who can be valued, but perhaps not as the user means."""

import functools

import numpy as np

from inputs.census.batch import STATUS_ASSUMED, Batch
from inputs.errors import shown
from inputs.settings import formula_tree
from inputs.settings.formula_tree import Node
from inputs.settings.values import STATUSES
from kernels.basis import layout
from kernels.basis.layout import Lives
from valuation.basis import payers, table_doubts
from valuation.basis.formulas import is_known_today
from valuation.pricing.model import Model

_NOT_A_PAIR = r"(?i)^(0+|\D+)$"
_HIGH_PAY = formula_tree.number(1e15)  # beside which a fixed amount is nothing


def warn(model: Model, batch: Batch, lives: Lives) -> None:
    if lives.status.any():
        _warn_of_payers(model, batch, lives)
        _warn_of_undated_rises(model, lives)
        _warn_of_pensioners_spouses(model, lives)
    if not lives.status.all():
        _warn_of_careers(model, batch, lives)
    _warn_of_gaps(model, batch, lives)
    for message in table_doubts.ending_early(model.resolved, lives.category):
        model.config.warnings.add(message)
    if model.solvency_basis is not model.resolved and "mortality" in str([*model.settings.solvency.changes]):
        for message in table_doubts.ending_early(model.solvency_basis, lives.category):
            model.config.warnings.add(message.replace("assumptions.", "solvency."))


def _warn_of_gaps(model: Model, batch: Batch, lives: Lives) -> None:
    """Warns of cells that are 0 or empty, and of a joint_id that may only mean "none"."""
    add, status = model.config.warnings.add, lives.status
    if (
        not lives.salary.all()
        and model.resolved.formulas.reads_pay
        and (status[lives.salary == 0] == layout.ACTIVE).any()
    ):
        add("Some active members have a salary of 0. Fill it in, or remove them from the census.")
    if not lives.pension.all() and (status[lives.pension == 0] != layout.ACTIVE).any():
        add(
            "Some members who are not active have a pension of 0. Fill it in, or remove them from the census."
        )
    assumed = batch.values.get(STATUS_ASSUMED)
    if assumed is not None and not model.reads("pension") and (assumed & (lives.pension > 0)).any():
        add(
            "Some members have a pension but no status, and are valued as active. Give their status, or "
            'confirm with [census] default_status = "active".',
            {("default_status",): "active"},
        )
    if model.pays_spouses and model.settings.assumptions.married is None and lives.married.min(initial=0) < 0:
        unknown = (lives.married < 0) & (status < layout.SURVIVOR)
        if (unknown & np.isnan(lives.spouse_age) if len(lives.spouse_age) else unknown).any():
            add(
                "married is empty for some members, who are taken to be single. Fill it in, or give the "
                "share in assumptions.married."
            )
    if lives.partner_count.max(initial=0) > 1:
        ids = batch.identities["joint_id"].filter(lives.partner_count > 1)
        for joint_id in (
            ids.filter(ids.str.contains(_NOT_A_PAIR) & (ids.str.len_chars() != 1) | (ids == "0"))
            .unique()
            .sort()[:3]
        ):
            add(
                f"Three or more members have the joint_id {shown(joint_id)}, and form one status. "
                "If it means none, clear it."
            )


@functools.lru_cache(maxsize=64)
def _at_high_pay(formula: Node) -> Node:
    """Returns the formula with a very high pay in place of `pay`.

    The result is cached, so every batch gets the same node and its program is made once.
    """
    return formula_tree.with_name(formula, "pay", _HIGH_PAY)


def _credits_more_than_pay(model: Model, credit: str | None, lives: Lives) -> bool:
    """Returns whether a balance's credit is more than the whole of pay for some active member.

    It can tell only if the credit reads nothing but pay and census columns. Otherwise it returns False.
    """
    formula = None if credit is None else model.resolved.formulas.trees[credit]
    if formula is None or formula_tree.names_in(formula) != {"pay"}:
        return False
    at_high_pay = _at_high_pay(formula)
    if not is_known_today(at_high_pay):
        return False
    credits = model.engine.evaluate_formula(at_high_pay, lives.columns)
    return bool(((credits > _HIGH_PAY.number) & (lives.status == layout.ACTIVE)).any())


def _warn_of_careers(model: Model, batch: Batch, lives: Lives) -> None:
    """Warns of doubtful contributions, balances and pay histories of active members."""
    warnings = model.config.warnings
    names, has_served = model.resolved.formulas.names, (lives.status == layout.ACTIVE) & (lives.service > 0)
    if "contributions" in names:
        # In a column that has balances, a new hire's empty cell is likely to be a true 0.
        contributions = batch.values.get("contributions")
        if (
            has_served
            if contributions is None
            else has_served & np.isnan(contributions) & (lives.service > 1)
        ).any():
            warnings.add(
                "The census has no contributions for some active members, so their balance so far is taken "
                "as 0, and any refund of it is too low. Give it in a column contributions, with 0 where "
                "there is none."
            )
    for name, balance in model.settings.plan.balances.items():
        if balance.opening is None and name in names and has_served.any():
            warnings.add(
                f"plan.balances.{name} has no opening, so members with past service start from 0. Name the "
                'census column that has their balance, as in opening = "COLUMN", or confirm with opening = 0.'
            )
        if _credits_more_than_pay(model, balance.credit, lives):
            warnings.add(
                f"plan.balances.{name}.credit is more than the whole of pay for some members. Rates are "
                "fractions, in the formula and in the census: write 4% as 0.04."
            )
    for years_back, (name, pay) in enumerate(
        zip(model.settings.census.pay_history, lives.pay_history, strict=True)
    ):
        in_service = (lives.status == layout.ACTIVE) & (lives.service > years_back)
        part_year = (lives.service < years_back + 1) & (pay < 0.8 * lives.salary * 0.9**years_back)
        if (in_service & ((pay == 0) | part_year)).any():
            warnings.add(
                f"{name} is 0 for some members who were then in service, or low in their year of hire. It is "
                "read as a yearly rate of pay. Give the rate for the whole year, or leave the cell empty."
            )


def _warn_of_undated_rises(model: Model, lives: Lives) -> None:
    plan = model.resolved.benefits
    if model.settings.plan.pension_increase_on or not plan.may_rise.any():
        return
    undated = np.isnan(lives.before_rise) if len(lives.before_rise) else True
    rows = np.flatnonzero((lives.status > layout.DEFERRED) & undated)
    forms = plan.category_records.first_form[lives.category[rows]]
    rises, place = (
        (plan.forms.increase[forms] != 0) | (plan.forms.rise[forms] != layout.NONE),
        plan.forms.member_increase[forms],
    )
    if len(lives.increases):
        member_increase = np.where(place == layout.NONE, np.nan, lives.increases[place, rows])
        rises = np.where(np.isnan(member_increase), rises, member_increase)
    if rises.any():
        model.config.warnings.add(
            "Some pensions in payment rise, but nothing says on which day. Their next rise is put a full "
            "year ahead, the latest that it can be, so their value may be too low by up to one year's "
            "increase. Set plan.pension_increase_on, or give each a pension_start_date in the census."
        )


def _warn_of_pensioners_spouses(model: Model, lives: Lives) -> None:
    """Warns if a pensioner's row names a spouse whose own benefit, such as medical cover, is not valued."""
    plan = model.settings.plan
    for_spouses = [
        benefit
        for benefit in plan.benefits
        if benefit.form == "spouse_pension" and "retirement" in benefit.on
    ]
    payer = next(iter(payers.candidates(plan, layout.PENSIONER)), None)
    if not for_spouses or payer is None or plan.survivor_fraction or payer.survivor_fraction is not None:
        return
    pensioners = lives.status == layout.PENSIONER
    if (len(lives.married) and (lives.married[pensioners] == 1).any()) or (
        len(lives.spouse_age) and not np.isnan(lives.spouse_age[pensioners]).all()
    ):
        model.config.warnings.add(
            f"Some pensioners have a spouse, but {shown(for_spouses[0].name)} is not valued from a "
            "pensioner's row. Give each covered spouse a row with the status survivor. Then confirm with "
            f"survivor_fraction = 0 on the benefit {shown(payer.name)}."
        )


def _warn_of_payers(model: Model, batch: Batch, lives: Lives) -> None:
    """Warns of pensions that have ended, and of statuses whose paying benefit is in doubt."""
    plan, category_of = model.settings.plan, model.resolved.benefits.category_of
    if ((lives.term == 0) & (lives.pension > 0)).any() if len(lives.term) and len(lives.pension) else False:
        model.config.warnings.add(
            "Some pensions in payment are past their until_age, term_years or child_until_age, and are "
            "valued at 0. Check their dates, or remove them from the census."
        )
    for status in range(layout.DEFERRED, layout.CHILD + 1):
        benefits = payers.candidates(plan, status)
        differ, stops = payers.differ(plan, benefits), payers.stop_not_borrowed(plan, status)
        if not ((differ or stops) and (lives.category == category_of[status, 0]).any()):
            continue
        if stops:
            model.config.warnings.add(
                f"Members with the status {STATUSES[status]} have no benefit of their own, and are paid for "
                f"life although {shown(benefits[0].name)} stops. If theirs stops too, name it in a census "
                "column paid_under."
            )
        if differ:
            model.config.warnings.add(
                f"Members with the status {STATUSES[status]} are paid on the terms of "
                f"{shown(benefits[0].name)}, but {shown(benefits[1].name)} could pay them too. "
                "Name each one's benefit in a census column paid_under."
            )
