"""The funding report's sections on today's position, and on who pays what."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import polars as pl

from outputs import charts
from outputs.document import Heading, Part, Section, Table, Tile
from outputs.language import Figure, Language, share
from valuation.commands.reporting import results
from valuation.commands.reporting.years import Year, Years, arise, table

_LEVELS = {
    1: "the assets cover the target",
    2: "the assets cover solvency only",
    3: "the assets do not cover solvency",
}
_KINDS = {"solvency": "Solvency deficit", "other": "Other deficit"}
_COVERS = {
    "both": "The assets cover both the going-concern liability and the solvency liability.",
    "solvency only": "The assets cover the solvency liability, but not the going-concern liability.",
    "going concern only": "The assets cover the going-concern liability, but not the solvency liability.",
    "neither": "The assets cover neither the going-concern liability nor the solvency liability.",
}
_DATA = {"salary": "Yearly pay", "age": "Mean age", "service": "Mean service", "pension": "Yearly pension"}
_NOT_COUNTED = {
    "disputed": "Less assets in dispute or seized",
    "overdue_contributions": "Less overdue contributions",
    "other_assets": "Less other receivables and other assets",
}


def _figures(year: Year) -> dict[str, Any]:
    """The run's totals and its position, with each ratio and count in its own form."""
    found: dict[str, Any] = year.section("totals") | year.section("funding")
    if "assets" in found:
        found["counted"] = found.get("funding_assets", found["assets"])
        found["surplus"] = found["counted"] - found.get("target", found["al"])
    if "target_ratio" in found:
        # The policy's own rates replace these. With no pay, there are no rates at all.
        has_pay = found.get("payroll_value", 0.0) > 0
        unshown = ("nc_rate",) if has_pay else ("employer_normal_rate", "employer_rate", "member_rate")
        found = {name: found[name] for name in found.keys() - {"funded_ratio", "nc_share_of_pay", *unshown}}
    else:
        found["target_ratio"] = found.pop("funded_ratio", None)
    for name, amount in found.items():
        if name.endswith(("_ratio", "_rate", "_of_pay")) and amount is not None:
            found[name] = share(amount, 1 if name.endswith("_ratio") else 2)
    found |= {name: round(found[name]) for name in ("members", "funding_level") if name in found}
    return {name: figure for name, figure in found.items() if figure is not None} | {
        "duration": Figure(found["duration"])
    }


def _verdict(say: Language, years: Years, now: Mapping[str, Any]) -> str:
    day, funding = years.now.date, years.record.get("funding", {})
    if "surplus" not in now:
        return say(
            "At {date}, the actuarial liability is {amount}.",
            date=day,
            amount=results.money(say, years, now["al"]),
        )
    amount = results.money(say, years, abs(now["surplus"]))
    sentences = [
        say("At {date}, the fund has a deficit of {amount}.", date=day, amount=amount)
        if now["surplus"] < 0
        else say("At {date}, the fund has a surplus of {amount}.", date=day, amount=amount)
    ]
    if "covers" in funding:
        sentences.append(say(_COVERS[funding["covers"]]))
    if "employer_normal_rate" in now:
        sentences.append(
            say("The employer's normal contribution is {rate} of pay.", rate=now["employer_normal_rate"])
        )
    if monthly := now.get("supplementary_monthly"):
        sentences.append(
            say(
                "The employer pays {amount} a month towards the deficit.",
                amount=results.money(say, years, monthly),
            )
        )
    if "employer_rate" in now:
        sentences.append(
            say(
                "In all, with any expenses, payments on the deficit and use of the surplus, the employer "
                "pays "
                "{rate} of pay in the coming year.",
                rate=now["employer_rate"],
            )
        )
    return " ".join(sentences)


def headline(say: Language, years: Years, remarks: Sequence[str]) -> Section:
    now = _figures(years.now)
    labels = {
        "counted": say("Assets for funding"),
        "al": say("Actuarial liability"),
        "solvency": say("Solvency liability"),
        "target": say("Funding target"),
        "surplus": say("Surplus, or deficit (−)"),
        "target_ratio": say("Funded ratio"),
        "solvency_ratio": say("Solvency ratio"),
        "funding_level": say("Funding level"),
        "nc": say("Normal cost"),
        "nc_share_of_pay": say("Normal cost as a share of yearly pay"),
        "nc_rate": say("Level rate of normal cost, on each payment of salary"),
        "employer_nc": say("Employer's normal cost"),
        "employer_normal_rate": say("Employer's normal contribution, share of pay"),
        "employer_rate": say("All that the employer pays, share of pay"),
        "member_rate": say("Members' contribution, share of pay"),
        "supplementary_monthly": say("Monthly supplementary contribution"),
        "pvfb": say("Present value of future benefits"),
        "pv_future_pay": say("Present value of future pay"),
        "pv_contributions": say("Members' future contributions"),
        "duration": say("Duration of the liability, in years"),
        "members": say("Members"),
        "salary": say("Yearly pay of active members"),
    }
    first = ("surplus", "target_ratio", "al") if "surplus" in now else ("al", "nc", "pvfb")
    tiles = [Tile(labels[name], now[name]) for name in first]
    if "funding_level" in now:
        tiles[2] = Tile(labels["funding_level"], now["funding_level"], say(_LEVELS[now["funding_level"]]))
    labels = {name: label for name, label in labels.items() if name in now}
    summary = table("", labels, years.beside(_figures))
    return Section(say("Headline figures"), [_verdict(say, years, now), summary, *remarks], tiles)


def _bridge(say: Language, years: Years) -> Iterator[Table]:
    """From the net assets of the fund's accounts to the assets that count."""

    def lines(year: Year) -> dict[Any, float]:
        if not (position := year.section("funding")):
            return {}
        counted = position.get("funding_assets", position["assets"])
        return {
            "net": year.section("settings").get("net_assets", position["assets"]),
            **{(name,): 0.0 - amount for name, amount in year.section("settings", "not_counted").items()},
            "smoothing": counted - position["assets"],
            "counted": counted,
        }

    columns = years.beside(lines)
    has_net_assets, is_smoothed = years.settings.funding.net_assets is not None, arise(["smoothing"], columns)
    labels: dict[Any, str] = {"net": say("Net assets") if has_net_assets else say("Assets at market value")}
    for key in (key for _, found in columns for key in found if isinstance(key, tuple)):
        labels[key] = say(_NOT_COUNTED[key[0]]) if key[0] in _NOT_COUNTED else say("Less {name}", name=key[0])
    labels |= {"smoothing": say("Smoothing")} if is_smoothed else {}
    if has_net_assets or is_smoothed:
        yield table(
            say("Assets for funding"),
            labels | {"counted": say("Assets for funding")},
            columns,
            has_total=True,
        )


def position(say: Language, years: Years) -> Section:
    def lines(year: Year) -> dict[str, float]:
        if not (figures := year.section("funding")):
            return {}
        assets, target = (
            figures.get("funding_assets", figures["assets"]),
            figures.get("target", figures["al"]),
        )
        return figures | {
            "assets": assets,
            "al": -figures["al"],
            "floor": figures["al"] - target,
            "surplus": assets - target,
        }

    now, columns = years.now.section("funding"), years.beside(lines)
    amounts = {say("Assets for funding"): lines(years.now)["assets"], say("Actuarial liability"): now["al"]}
    amounts |= {say("Solvency liability"): now["solvency"]} if "solvency" in now else {}
    labels = {"assets": say("Assets for funding"), "al": say("Less the actuarial liability")}
    labels |= (
        {"floor": say("Less the excess of the solvency liability over it")}
        if arise(["floor"], columns)
        else {}
    )
    parts: list[Part] = [
        charts.bars(say("Assets and liabilities"), [*amounts], [*amounts.values()]),
        *_bridge(say, years),
        table(
            say("Funding position"),
            labels | {"surplus": say("Surplus, or deficit (−)")},
            columns,
            has_total=True,
        ),
    ]
    if "target" in now:
        deficits = {"solvency_deficit": say("Solvency deficit"), "other_deficit": say("Other deficit")}
        parts.append(table(say("The deficit, by kind"), deficits, columns))
    else:
        paid = {"nc": say("Normal cost"), "supplementary": say("Supplementary contribution")}
        title = say("The coming year, valued at its start")
        parts.append(
            table(title, paid | {"contribution": say("Total contribution")}, columns, has_total=True)
        )
    if "solvency" in now:
        measures = {"al": say("Actuarial liability"), "solvency": say("Solvency liability")}
        text = say(
            "The solvency liability is the value of the benefits if every member left on the valuation date, "
            "and all were fully vested."
        )
        parts += [
            Heading(say("Liabilities by status")),
            text,
            results.by_column(say, years, "status", measures),
        ]
    return Section(say("Funding position"), parts)


def _rates(year: Year) -> dict[str, float]:
    """A run of an earlier release has none."""
    figures = year.section("funding")
    if "employer_normal_rate" not in figures:
        return {}
    parts = {name: figures[name] for name in ("employer_normal_rate", "expenses_rate", "supplementary_rate")}
    adjustment = figures["employer_rate"] - sum(parts.values())
    return parts | {
        "adjustment": adjustment,
        **{name: figures[name] for name in ("employer_rate", "member_rate")},
    }


def _payable(year: Year) -> dict[str, float]:
    if not (rates := _rates(year)):
        return {}
    figures = year.section("funding")
    amounts = {name: rate * figures["expected_payroll"] for name, rate in rates.items()}
    amounts["supplementary_rate"] = figures.get("supplementary_paid", 0.0)
    if not figures["payroll_value"]:  # with no pay there are no rates
        amounts |= {
            "expenses_rate": figures["expenses"],
            "adjustment": figures["to_minimum"] - figures["surplus_credit"],
        }
    employer = sum(amount for name, amount in amounts.items() if name not in ("employer_rate", "member_rate"))
    return amounts | {"employer_rate": employer, "total": employer + amounts["member_rate"]}


def contributions(say: Language, years: Years) -> Section:
    values = {
        "nc": say("Normal cost"),
        "expenses": say("Expenses"),
        "supplementary": say("Supplementary contribution"),
        "credit": say("Less use of the surplus"),
        "to_minimum": say("To reach the minimum"),
        "contribution": say("Total contribution"),
    }
    positions = years.beside(
        lambda year: year.section("funding") if "target" in year.section("funding") else {}
    )
    positions = [(day, {**figures, "credit": 0.0 - figures["surplus_credit"]}) for day, figures in positions]
    unused = {"credit", "to_minimum"} - arise(values, positions)
    values = {name: label for name, label in values.items() if name not in unused}
    valued = table(say("The coming year, valued at its start"), values, positions, has_total=True)
    if not _rates(years.now):
        return Section(say("Contributions"), [valued])
    labels = {
        "employer_normal_rate": say("Employer's normal contribution"),
        "expenses_rate": say("Expenses"),
        "supplementary_rate": say("Supplementary contribution"),
        "adjustment": say("Use of the surplus (−), or to reach the minimum"),
    }
    labels = {name: label for name, label in labels.items() if name != "adjustment" or len(unused) < 2}
    members = {"member_rate": say("Members' contribution")}
    title = say("To be paid in the twelve months after")
    payable = table(title, labels | members | {"total": say("Total")}, years.beside(_payable), has_total=True)
    if not (pay := years.now.section("funding")["expected_payroll"]):
        return Section(
            say("Contributions"),
            [say("There is no pay, so the contributions have no rates."), payable, valued],
        )
    rates = years.beside(lambda year: {name: share(rate, 2) for name, rate in _rates(year).items()})
    parts: list[Part] = [
        say(
            "Each rate applies to the pensionable pay of each month, and is paid at the month's start. The "
            "supplementary contribution is a fixed monthly amount, and its rate is given only for comparison."
        ),
        table(say("Share of pay"), labels | {"employer_rate": say("Employer, in all")} | members, rates),
        payable,
        say(
            "Those amounts are on the expected pay of today's members, which is {pay} after the year's rises "
            "and exits. The next table has the contributions as present values, so they are lower.",
            pay=pay,
        ),
        valued,
    ]
    return Section(say("Contributions"), parts)


def _layer_name(say: Language, name: str) -> str:
    """The engine names a layer by its date and kind. Any other name is the user's."""
    if found := re.fullmatch(r"(\d{4}-\d\d-\d\d) (solvency|other)", name):
        with contextlib.suppress(ValueError):
            return say("Deficit of {date}", date=date.fromisoformat(found[1]))
    return name


def schedule(say: Language, payments: pl.DataFrame, has_earlier: bool) -> Section:
    today = payments.filter(year=0)
    layers: list[tuple[Any, ...]] = [
        (_layer_name(say, name), say(_KINDS[kind]), months, balance, monthly)
        for name, kind, months, balance, monthly in today.select(
            "layer", "kind", "months_left", "balance", "monthly"
        ).rows()
    ]
    layers.append((say("Total"), "", "", today["balance"].sum(), today["monthly"].sum()))
    monthly = (pl.col("monthly").filter(kind=kind).sum().alias(kind) for kind in _KINDS)
    by_year = (
        payments.group_by("year").agg(pl.col("balance").sum(), *monthly, pl.col("paid").sum()).sort("year")
    )
    starts = pl.lit(payments["valuation_date"][0]).dt.offset_by(pl.format("{}y", "year")).alias("year")
    return Section(
        say("Schedule of payments"),
        [
            say("Each deficit is paid off by monthly amounts in advance, at the assumed interest."),
            *[say("No earlier deficit is carried in, so every period starts on the valuation date.")]
            * (not has_earlier),
            Table(
                [say("Layer"), say("Kind"), say("Months left"), say("Balance"), say("Each month")],
                layers,
                2,
                has_total=True,
            ),
            Table(
                [
                    say("Twelve months after"),
                    say("Opening"),
                    say("Each month: solvency"),
                    say("Each month: other"),
                    say("Paid in the year"),
                ],
                [
                    *by_year.with_columns(starts).rows(),
                    (say("Total"), "", "", "", by_year["paid"].sum()),
                ],
                has_total=True,
            ),
        ],
    )


def surplus(say: Language, years: Years) -> Section:
    parts = results.steps(say, years, "movement_surplus", say("Surplus, or deficit (−)"), rise_is_good=True)
    return Section(say("Why the surplus moved"), parts)


def history(say: Language, years: Years) -> Iterator[Section]:
    labels = {
        "counted": say("Assets for funding"),
        "al": say("Actuarial liability"),
        "solvency": say("Solvency liability"),
        "surplus": say("Surplus, or deficit (−)"),
        "target_ratio": say("Funded ratio"),
        "funding_level": say("Funding level"),
    }
    if len(years.earlier) > 1:
        columns = [(year.date, _figures(year)) for year in (years.now, *years.earlier)]
        yield Section(say("History"), [table("", labels, columns)])


def _data(say: Language, years: Years) -> Table:
    def figures(year: Year) -> dict[tuple[str, str], Any]:
        found = {
            key: amount if key[1] == "pension" else Figure(amount)
            for key, amount in year.lines("members").items()
        }
        return {("active", "salary"): year.section("totals")["salary"], **found}

    columns = years.beside(figures)
    labels = {
        key: f"{results.worded(say, key[0])}: {say(_DATA[key[1]])}" for _, found in columns for key in found
    }
    return table(say("Member data"), labels, columns)


def members(say: Language, years: Years) -> Iterator[Section]:
    measures = {"members": say("Members"), "nc": say("Normal cost"), "al": say("Actuarial liability")}
    by_age = results.by_age(
        say, years.stored.frame("ages"), {name: measures[name] for name in ("members", "al")}
    )
    yield Section(
        say("Members"), [results.by_column(say, years, "status", measures), _data(say, years), *by_age]
    )
    for name in (name for name in years.settings.output.group_by if name != "status"):
        yield Section(say("By {name}", name=name), [results.by_column(say, years, name, measures)])
