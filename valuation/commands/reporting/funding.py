"""The funding report's sections on the result, today's position and the members."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from outputs import charts
from outputs.document import Heading, ReportPart, Section, Table, Tile
from outputs.language import Figure, Language, share
from valuation.commands.reporting import results
from valuation.commands.reporting.years import Year, Years, nonzero_keys, table

_LEVELS = {
    1: "the assets cover the target",
    2: "the assets cover solvency only",
    3: "the assets do not cover solvency",
}
_COVERS = {
    "both": "The assets cover both the actuarial liability and the solvency liability.",
    "solvency only": "The assets cover the solvency liability, but not the actuarial liability.",
    "going concern only": "The assets cover the actuarial liability, but not the solvency liability.",
    "neither": "The assets cover neither the actuarial liability nor the solvency liability.",
}
_DATA = {"salary": "Yearly pay", "age": "Mean age", "service": "Mean service", "pension": "Yearly pension"}
_NOT_COUNTED = {
    "disputed": "Less assets in dispute or seized",
    "overdue_contributions": "Less overdue contributions",
    "other_assets": "Less other receivables and other assets",
}


def _figures(year: Year) -> dict[str, Any]:
    """Returns the run's totals and its funding position, with each ratio and count ready to be shown."""
    figures: dict[str, Any] = year.section("totals") | year.section("funding")
    if "assets" in figures:
        figures["counted"] = figures.get("funding_assets", figures["assets"])
        figures["surplus"] = figures["counted"] - figures.get("target", figures["al"])
    if "target_ratio" in figures:
        # The policy's own rates replace these. With no pay, there are no rates at all.
        has_pay = figures.get("payroll_value", 0.0) > 0
        unshown = ("nc_rate",) if has_pay else ("employer_normal_rate", "employer_rate", "member_rate")
        figures = {
            name: figures[name] for name in figures.keys() - {"funded_ratio", "nc_share_of_pay", *unshown}
        }
    else:
        figures["target_ratio"] = figures.pop("funded_ratio", None)
    for name, amount in figures.items():
        if name.endswith(("_ratio", "_rate", "_of_pay")) and amount is not None:
            figures[name] = share(amount, 1 if name.endswith("_ratio") else 2)
    figures |= {name: round(figures[name]) for name in ("members", "funding_level") if name in figures}
    return {name: figure for name, figure in figures.items() if figure is not None} | {
        "duration": Figure(figures["duration"])
    }


def _verdict(say: Language, years: Years, now: Mapping[str, Any]) -> str:
    """Returns the sentences that open the report: the surplus or deficit, and what the employer pays."""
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
    summary = table("", labels, years.this_and_last(_figures))
    return Section(say("Headline figures"), [_verdict(say, years, now), summary, *remarks], tiles)


def _bridge(say: Language, years: Years) -> Iterator[Table]:
    """Yields the table that leads from the net assets to the assets for funding, if there is such a step."""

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

    columns = years.this_and_last(lines)
    has_net_assets, is_smoothed = (
        years.settings.funding.net_assets is not None,
        nonzero_keys(["smoothing"], columns),
    )
    labels: dict[Any, str] = {"net": say("Net assets") if has_net_assets else say("Assets at market value")}
    for key in (key for _, amounts in columns for key in amounts if isinstance(key, tuple)):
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

    now, columns = years.now.section("funding"), years.this_and_last(lines)
    amounts = {say("Assets for funding"): lines(years.now)["assets"], say("Actuarial liability"): now["al"]}
    amounts |= {say("Solvency liability"): now["solvency"]} if "solvency" in now else {}
    labels = {"assets": say("Assets for funding"), "al": say("Less the actuarial liability")}
    labels |= (
        {"floor": say("Less the excess of the solvency liability over it")}
        if nonzero_keys(["floor"], columns)
        else {}
    )
    parts: list[ReportPart] = [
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
        means = {
            key: amount if key[1] == "pension" else Figure(amount)
            for key, amount in year.lines("members").items()
        }
        return {("active", "salary"): year.section("totals")["salary"], **means}

    columns = years.this_and_last(figures)
    labels = {
        key: f"{results.worded(say, key[0])}: {say(_DATA[key[1]])}" for _, by_key in columns for key in by_key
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
