"""Finds settings that can have no effect, which usually means that another is missing."""

from collections.abc import Iterator

from inputs.errors import shown
from inputs.settings.sections import Benefit, Settings
from inputs.settings.values import CAUSES
from kernels import layout
from valuation.basis.resolve import Resolved


def _of_benefit(benefit: Benefit, settings: Settings, resolved: Resolved) -> Iterator[str]:
    name, formulas, causes = shown(benefit.name), resolved.formulas, resolved.rates.causes
    idle = [
        own for own in benefit.on if own in ("withdrawal", "disability") and CAUSES.index(own) not in causes
    ]
    # Solvency pays the withdrawal benefits as if everyone left today.
    for cause in {*idle} - ({"withdrawal"} if settings.output.solvency or settings.funding.assets else set()):
        yield (
            f"The benefit {name} is never paid on {cause}, since there are no {cause} rates. "
            f"Set assumptions.{cause}, or take {cause} out of the benefit."
        )
    start = formulas.of(benefit, "start_age")
    earliest = start.number if start and start.operation == "number" else 0.0
    at_the_end = benefit.form == "deferred_pension" or (
        benefit.on == ["retirement"] and layout.RETIREMENT not in causes
    )
    if at_the_end and not start and benefit.form != "spouse_pension":
        earliest = settings.plan.retirement_age
    if benefit.until_age and benefit.until_age <= max(earliest, 15):
        yield (
            f"The benefit {name} stops at age {benefit.until_age}, before it can start. "
            "Raise until_age; for a number of years, use term_years."
        )
    eligible = formulas.of(benefit, "eligible")
    if eligible and eligible.operation == "number" and eligible.number not in (0, 1):
        yield (
            f"eligible of the benefit {name} is a number, which is always true. "
            f'Write a test, such as "service >= {eligible.number:g}".'
        )
    if formulas.trees[benefit.amount].operation in ("<", "<=", "=="):
        yield f"amount of the benefit {name} is a test, so it pays 1 or 0. Move the test to eligible."


def found(settings: Settings, resolved: Resolved) -> Iterator[str]:
    for benefit in settings.plan.benefits:
        yield from _of_benefit(benefit, settings, resolved)
    for scenario in settings.scenarios:
        if scenario.withdrawal_multiplier != 1 and layout.WITHDRAWAL not in resolved.rates.causes:
            yield (
                f"The scenario {shown(scenario.name)} has no withdrawal rates to multiply. "
                "Set assumptions.withdrawal, or remove withdrawal_multiplier."
            )
