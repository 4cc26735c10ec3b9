"""Sorts a plan's benefits into the programmes that stand side by side in the note under IAS 19."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from inputs.settings.fund_sections import BY_PROGRAMME
from inputs.settings.plan_sections import LONG_TERM, POST_EMPLOYMENT, Benefit, Plan
from inputs.settings.sections import Settings
from kernels.basis import layout
from valuation.basis import payers

Figure = TypeVar("Figure")


class PlanPart(NamedTuple):
    """A programme's benefits of one kind. Most programmes have only one kind."""

    programme: str
    is_long_term: bool  # awards in service, whose remeasurements go to profit or loss


def part_of(benefit: Benefit) -> PlanPart:
    return PlanPart(benefit.in_programme, benefit.at_service is not None)


def main_part(plan: Plan) -> PlanPart:
    """Returns the part that has the first pension, or with no pension, the first benefit that is no award."""
    ranked = sorted(plan.benefits, key=lambda benefit: (benefit.form == "lump_sum", bool(benefit.at_service)))
    return part_of(ranked[0]) if ranked else PlanPart(POST_EMPLOYMENT, False)


def parts_of(*plans: Plan) -> list[PlanPart]:
    """Returns every part of these plans, in the order of their benefits."""
    parts = (part_of(benefit) for plan in plans for benefit in plan.benefits)
    return [*dict.fromkeys([*parts, main_part(plans[0])])]


def parts_in_note(settings: Settings, *earlier: Plan) -> list[PlanPart]:
    """Returns the plans' parts, and one for each ended programme that only `[accounting]` names."""
    parts = parts_of(settings.plan, *earlier)
    accounting_amounts = (getattr(settings.accounting, key) for key in BY_PROGRAMME)
    names = dict.fromkeys(
        name for amounts in accounting_amounts if isinstance(amounts, dict) for name in amounts
    )
    known = {part.programme for part in parts}
    return parts + [PlanPart(name, name == LONG_TERM) for name in names if name not in known]


def each_amount(
    given: float | Mapping[str, float], parts: Mapping[PlanPart, Figure]
) -> list[tuple[float, Mapping[PlanPart, Figure]]]:
    """Returns each amount of a setting with the parts that it covers.

    The setting is one amount for all parts, or an amount for each programme by name.
    """
    if not isinstance(given, Mapping):
        return [(given, parts)]
    return [
        (amount, {part: figure for part, figure in parts.items() if part.programme == name})
        for name, amount in given.items()
    ]


def funded_programme(settings: Settings) -> str:
    """Returns the name of the programme that holds the assets."""
    return settings.accounting.funded_programme or main_part(settings.plan).programme


def part_that_pays(plan: Plan, status: int) -> PlanPart:
    """Returns the part that pays a member who is not active, if their census row names no benefit."""
    paying = payers.candidates(plan, status) if status != layout.ACTIVE else []
    return part_of(paying[0]) if paying else main_part(plan)


def named_as_in(earlier: Plan, later: Plan) -> Plan:
    """Returns the earlier plan with the later one's programmes, so that naming a programme moves no figure.

    A benefit follows the later benefit of its name. Any other keeps a programme that it names itself, or
    else joins the later plan's first programme of its kind.
    """
    by_name, parts = {benefit.name: part_of(benefit) for benefit in later.benefits}, parts_of(later)

    def programme(benefit: Benefit) -> str:
        part = part_of(benefit)
        if benefit.name in by_name:
            return by_name[benefit.name].programme
        alike = [other for other in (main_part(later), *parts) if other.is_long_term == part.is_long_term]
        return part.programme if benefit.programme or part in parts or not alike else alike[0].programme

    benefits = [benefit.model_copy(update={"programme": programme(benefit)}) for benefit in earlier.benefits]
    return earlier.model_copy(update={"benefits": benefits})
