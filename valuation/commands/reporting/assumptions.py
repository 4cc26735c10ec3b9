"""The report's section on the assumptions and the method, in words and tables."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from outputs.document import Heading, ReportPart, Section, Table
from outputs.language import Language, exact_share, in_years, share
from valuation.basis import samples
from valuation.commands.reporting import results
from valuation.commands.reporting.table_words import described
from valuation.commands.reporting.years import MISSING, Year, Years, table
from valuation.pricing.model import canonical
from valuation.runs import history

_ASSUMED = {
    "salary_growth": "Pay growth",
    "salary_scale": "Scale of pay by age",
    "service_table": "Service table",
    "mortality": "Mortality",
    "pensioner_mortality": "Mortality of pensioners",
    "disabled_mortality": "Mortality of disabled pensioners",
    "spouse_mortality": "Mortality of spouses",
    "deferred_mortality": "Mortality in deferment",
    "disability": "Disability",
    "withdrawal": "Withdrawal",
    "retirement": "Early retirement",
    "married": "Share who are married",
    "marriage_rate": "Rate of marriage",
}
_IN_PAYMENT = ("pensioner_mortality", "disabled_mortality", "spouse_mortality")
_RETIRES_ON = {"month_end": "{age}, at the end of the month", "year_end": "{age}, at the end of the year"}


def retirement_age(say: Language, assumed: Mapping[str, Any]) -> Any:
    age, day = assumed["retirement_age"], _RETIRES_ON.get(assumed.get("retires_on", ""))
    figure = in_years(age)
    return say(day, age=figure) if day else figure


def _cells(
    say: Language, assumed: Mapping[str, Any], single_rate: float | None, pays_spouses: bool
) -> dict[Any, Any]:
    """Returns one year's column of the table of principal assumptions, by the key of each row."""
    specs = {name: assumed.get(name) for name in ("interest", *_ASSUMED)}
    specs |= {("index", name): spec for name, spec in assumed.get("indices", {}).items()}
    cells: dict[Any, Any] = {
        name: exact_share(spec) if isinstance(spec, float) else described(say, spec, name != "salary_scale")
        for name, spec in specs.items()
        if spec is not None
    }
    if isinstance(assumed["interest"], dict) and single_rate is not None:
        cells["single rate"] = share(single_rate, 2)
    if day := assumed.get("pay_rises_on"):
        cells["pay_rises_on"] = say.day_of_year(*map(int, day.split("-")))
    if pays_spouses:
        cells["spouse_age_gap"] = assumed["spouse_age_gap"]
    if "method" in assumed:
        cells["method"] = say(results.METHODS[canonical(assumed["method"])])
    return cells | {"retirement_age": retirement_age(say, assumed)}


def _principal(say: Language, years: Years, interest: str) -> Table:
    """Returns the table of principal assumptions. `interest` is the label for the rate of interest."""
    settings, key = years.settings, ("obligation", "single equivalent discount rate, %")
    plan, single = settings.plan, years.now.lines("ias19").get(key)
    pays_spouses = any(
        benefit.form == "spouse_pension" or plan.term(benefit, "survivor_fraction")
        for benefit in plan.benefits
    )
    now = json.loads(history.assumptions_of(settings))
    columns: list[tuple[Any, Any]] = [
        (years.now.date, _cells(say, now, None if single is None else single / 100, pays_spouses))
    ]
    opening_rate = years.now.lines("disclosure").get(("opening_assumptions", "discount_rate"))
    if last := years.last_assumptions():
        columns.append(
            (
                years.last.date if years.last else years.now.since,
                _cells(say, last, opening_rate, pays_spouses),
            )
        )
    elif (signed_rate := settings.accounting.opening_discount_rate) is not None and years.now.since:
        columns.append((years.now.since, {"interest": exact_share(signed_rate)}))
    labels: dict[Any, str] = {"interest": interest, "single rate": say("Single rate equivalent to the curve")}
    labels |= {"salary_growth": "", "pay_rises_on": say("Day on which pay rises")} | {
        name: say(text) for name, text in _ASSUMED.items()
    }
    for name in (name for _, cells in columns for name in cells if isinstance(name, tuple)):
        labels[name] = say("Yearly rise in the index {name}", name=results.index_name(say, name[1]))
    labels |= {
        ("index", "programme_return"): say("Return of a pension programme that is offset"),
        "spouse_age_gap": say("Years by which a husband is older"),
        "retirement_age": say("Retirement age"),
        "method": say("Method"),
    }
    principal = table(say("Principal assumptions"), labels, columns)
    return Table(principal.header, principal.rows, text_columns=len(principal.header))


def _rates_of(say: Language, year: Year) -> dict[tuple[str, str], dict[str, float]]:
    """Returns the sample rate at each age, by the assumption and the members that it is for.

    Men and women share one entry if their rates are the same.
    """
    by_assumption = {}
    for name in _ASSUMED:
        for case in year.parts("rates male"):
            male, female = (year.section(f"rates {sex}", name, case) for sex in ("male", "female"))
            for sex, rates in (
                [("", male)] if male == female else [(say("Men"), male), (say("Women"), female)]
            ):
                if any(rates.values()):
                    by_assumption[name, ", ".join(filter(None, (case, sex)))] = rates
    return by_assumption


def _sample_rates(say: Language, years: Years, in_payment: bool) -> Iterator[Table]:
    now, last = (_rates_of(say, year) if year else {} for year in (years.now, years.last))
    keys = [key for key in now if (key[0] in _IN_PAYMENT) == in_payment]
    ages = sorted({age for key in keys for age in now[key]}, key=int)
    rows = []
    for key in keys:
        label = ", ".join(filter(None, (say(_ASSUMED[key[0]]), key[1])))
        versions = [(label, now[key])]
        if years.last and any(
            abs(rate - now[key].get(age, rate)) > 5e-7 for age, rate in last.get(key, {}).items()
        ):
            versions.append((f"{label}, {say.written(years.last.date)}", last[key]))
        rows += [
            (text, *(share(rates[age], 3) if age in rates else MISSING for age in ages))
            for text, rates in versions
        ]
    if rows:
        yield Table([say("Yearly rate at age"), *ages], rows)


def _method(say: Language, years: Years, purpose: str) -> Iterator[str]:
    funding = years.settings.funding
    if purpose == "accounting":
        yield say(
            "The obligation is valued by the projected unit credit method, for each member on their own "
            "dates. Service cost and interest use the assumptions of the opening date. Interest allows for "
            "the actual payments, on their dates where the exits give them, and otherwise in the middle of "
            "the period. A change of benefits is measured at the closing date."
        )
    else:
        method = say(results.METHODS[canonical(funding.method)])
        yield say("Each member is valued on their own dates. The cost method is: {method}.", method=method)
        if funding.floor:
            yield say(
                "The funding target is the greater of the actuarial liability and the solvency liability."
            )
        if funding.solvency_months:
            yield say("A solvency deficit is paid off over {months} months.", months=funding.solvency_months)
        if funding.assets is not None:
            yield say("Any other deficit is paid off over {months} months.", months=funding.periods["other"])
        if funding.smoothing_years:
            yield say(
                "Gains and losses on the assets are recognised over {years} years.",
                years=funding.smoothing_years,
            )
        if funding.corridor is not None:
            yield say(
                "The smoothed assets stay within {share} of their value.", share=exact_share(funding.corridor)
            )
        if funding.surplus_years:
            yield say(
                "A surplus lowers the employer's contribution over {years} years.",
                years=funding.surplus_years,
            )
    yield say("Each amount is rounded by itself, so a total may differ from its lines in the last digit.")


def section(say: Language, years: Years, purpose: str) -> Section:
    settings, interest = (
        years.settings,
        say("Discount rate") if purpose == "accounting" else say("Rate of interest"),
    )
    parts: list[ReportPart] = [" ".join(_method(say, years, purpose)), _principal(say, years, interest)]
    if purpose == "funding" and (
        changes := {name: spec for name, spec in settings.solvency if spec is not None}
    ):
        rows = [
            (say(_ASSUMED[name]) if name in _ASSUMED else interest, described(say, spec))
            for name, spec in changes.items()
        ]
        parts.append(Table([say("Solvency basis"), ""], rows, text_columns=2))
    if curves := years.this_and_last(lambda year: year.section("rates", "interest")):
        terms = [*curves[0][1]]
        spot = [(day, *(share(rates[term], 2) for term in terms)) for day, rates in curves]
        parts.append(Table([say("Spot rate, by term in years"), *terms], spot))
    has_pensions = any(benefit.form != "lump_sum" for benefit in settings.plan.benefits)
    if tables := [
        *_sample_rates(say, years, False),
        *(_sample_rates(say, years, True) if has_pensions else ()),
    ]:
        text = say(
            "These are the rates as they are valued, after any adjustment. A rate that goes by service is "
            "shown "
            "for a member who was hired at {age}. Last year's rates have a row of their own where they "
            "differ.",
            age=samples.HIRED_AT,
        )
        parts += [Heading(say("Sample rates")), text, *tables]
    return Section(say("Assumptions and method"), parts)
