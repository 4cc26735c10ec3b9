"""Which benefit pays each member who is not active, and so sets the terms of their pension."""

from inputs.settings.plan_sections import PAYMENT_TERMS, Benefit, Plan
from kernels.basis import layout

_RETIRED = (("pension", "retirement"), ("deferred_pension", "retirement"))
# For each status, the forms and causes to look for, in order.
_PAYERS_OF_STATUS = {
    layout.DEFERRED: (("deferred_pension", "withdrawal"), ("deferred_pension", None)),
    layout.PENSIONER: _RETIRED,
    layout.DISABLED: (("pension", "disability"), ("deferred_pension", "disability")),
    layout.SURVIVOR: (("spouse_pension", None),),
    layout.CHILD: (),
}
_TERMS = (*PAYMENT_TERMS, "death_grant", "deferred_survivor_fraction", "deferred_increase")


def _matching(plan: Plan, wanted: tuple[tuple[str, str | None], ...]) -> list[Benefit]:
    """Returns the benefits of the first (form, cause) that any benefit has. Pensions for life come first."""
    for form, cause in wanted:
        matches = [
            benefit
            for benefit in plan.benefits
            if benefit.form == form and (cause is None or cause in benefit.on)
        ]
        if matches:
            return sorted(
                matches, key=lambda benefit: benefit.until_age is not None or benefit.term_years is not None
            )
    return []


def candidates(plan: Plan, status: int) -> list[Benefit]:
    """Returns the benefits that could pay a member of this status. The first is the one that is used.

    Pensions for life come first. A status with no benefit of its own borrows the terms of another. If the
    list is empty, the plan's terms hold.
    """
    if benefits := _matching(plan, _PAYERS_OF_STATUS[status]):
        return benefits
    # Borrowed terms say how a pension is paid, but not when it stops.
    nearest = _matching(plan, _PAYERS_OF_STATUS[layout.SURVIVOR]) if status == layout.CHILD else []
    return [
        benefit.model_copy(update={"until_age": None, "term_years": None, "start_age": None})
        for benefit in nearest or _matching(plan, _RETIRED)
    ]


def differ(plan: Plan, benefits: list[Benefit]) -> bool:
    """Returns whether these benefits are not all paid on the same terms."""
    terms = [
        (*(plan.term(benefit, name) for name in _TERMS), benefit.stops_at, benefit.term_years)
        for benefit in benefits
    ]
    return any(other != terms[0] for other in terms)


def stop_not_borrowed(plan: Plan, status: int) -> bool:
    """Returns whether the status is paid for life on the borrowed terms of a pension that stops."""
    borrowed = (
        []
        if _matching(plan, _PAYERS_OF_STATUS[status]) or status == layout.CHILD
        else _matching(plan, _RETIRED)
    )
    return any(benefit.until_age or benefit.term_years for benefit in borrowed[:1])
