"""Three years of a funded plan with an award, worked by hand, line by line.

The plan pays 10% of pay for each year of service at 50, and an award of 1,000 after ten years. Nobody is
expected to die or leave, and pay is expected to stay as it is.

2024  There is no earlier run. The note opens on the figures that were signed for 2023.
2025  B is made redundant on 2 July. C retires on 31 December. Interest falls from 10% to 8%. The signed
      obligation for 2024 was 200 more than our own.
2026  D moves to another employer on 1 April. A has a rise and the award. E joins. The 10% becomes 12%.
"""

import datetime

import fastexcel
import polars as pl
import pytest

import valuation
from tests.support import census, close, config
from tests.valuation.fund.test_disclosure import lines

# Age, service and pay.
IN_2024 = {"A": (45, 8, 10_000), "B": (44, 12, 20_000), "C": (49, 20, 30_000), "D": (40, 5, 10_000)}
IN_2025 = {"A": (46, 9, 10_000), "D": (41, 6, 10_000)}
IN_2026 = {"A": (47, 10, 11_000), "E": (30, 0.5, 8_000)}
B_LEAVES, D_LEAVES = 183 / 365, 91 / 365  # as fractions of the year in which each leaves


def pension(age, service, pay, interest, accrual=0.1):
    return accrual * service * pay / (1 + interest) ** (50 - age)


def award(_age, service, _pay, interest):
    return 100 * service / (1 + interest) ** (10 - service) if service < 10 else 0


def total(benefit, members, *basis):
    return sum(benefit(*member, *basis) for member in members.values())


SIGNED_2024 = {"pension": total(pension, IN_2024, 0.1) + 200, "long_term": total(award, IN_2024, 0.1)}
FIRST_YEAR = {
    "opening_obligation": {"pension": 66_000, "long_term": 800},
    "opening_oci": -300,
    "opening_assets": 60_000,
    "opening_discount_rate": 0.09,
    "current_service_cost": {"pension": 5_000, "long_term": 140},
    "benefits_paid": 0,
    "awards_paid": 0,
    "employer_contributions": 4_000,
}
# Each year's members, interest, accrual, assets, accounts and exits.
YEARS = {
    2024: (IN_2024, 0.1, 0.1, 70_000, FIRST_YEAR, []),
    2025: (
        IN_2025,
        0.08,
        0.1,
        9_000,
        {
            "opening_obligation": SIGNED_2024,
            "benefits_paid": 88_000,
            "benefits_paid_from_assets": 88_000,
            "employer_contributions": 20_000,
        },
        [("B", (7, 2), "redundancy", 25_000), ("C", (12, 31), "retirement", 63_000)],
    ),
    2026: (
        IN_2026,
        0.08,
        0.12,
        10_000,
        {"benefits_paid": 1_100, "awards_paid": 1_100, "employer_contributions": 500},
        [("D", (4, 1), "transfer", None)],
    ),
}


def value(folder, year):
    members, interest, accrual, assets, accounting, exits = YEARS[year]
    benefit = {"name": "pension", "programme": "pension", "form": "lump_sum"}
    settings = config(
        benefit | {"amount": f"{accrual} * service * pay"},
        {"name": "award", "on": "service", "at_service": [10], "amount": "1000"},
        assumptions={"interest": interest, "salary_growth": 0.0, "mortality": 0},
        plan={"retirement_age": 50},
        funding={"assets": assets},
        accounting=accounting,
        output={"ias19": True},
        census={"leavers": "exits"},
    )
    rows = [
        {"member_id": name, "age": age, "service": service, "salary": pay}
        for name, (age, service, pay) in members.items()
    ]
    for name, day, reason, paid in exits:
        rows.append(
            {
                "member_id": name,
                "exit_date": datetime.date(year, *day),
                "exit_reason": reason,
                "exit_paid": paid,
            }
        )
    valuation.value(census(*rows), settings, out=folder / str(year), date=f"{year}-12-31")
    if year > 2024:
        valuation.compare(folder / str(year - 1), folder / str(year), out=folder / str(year))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("years")
    for year in YEARS:
        value(folder, year)
    return folder


def agrees(folder, year, programme, **sections):
    """Checks a programme's note for one year against `sections`. Every line that is not named must be 0."""
    disclosed = lines(
        pl.read_parquet(folder / str(year) / "disclosure_programmes.parquet"), programme=programme
    )
    for section, amounts in disclosed.items():
        assert amounts == close(dict.fromkeys(amounts, 0) | sections.pop(section, {})), section
    assert not sections


def first_year():
    closing, income = total(pension, IN_2024, 0.1), 0.09 * 60_000 + 4_000 * (1.09**0.5 - 1)
    loss, gain = closing - 66_000 - 5_000 - 0.09 * 66_000, 70_000 - 60_000 - 4_000 - income
    profit = 5_000 + 0.09 * 66_000 - income
    return {
        "obligation": {
            "opening": 66_000,
            "current_service_cost": 5_000,
            "interest_cost": 5_940,
            "experience": loss,
            "closing": closing,
        },
        "assets": {
            "opening": 60_000,
            "interest_income": income,
            "employer_contributions": 4_000,
            "return_above_interest": gain,
            "closing": 70_000,
        },
        "profit_or_loss": {"current_service_cost": 5_000, "net_interest": 5_940 - income, "total": profit},
        "other_comprehensive_income": {
            "experience": loss,
            "return_above_interest": -gain,
            "total": loss - gain,
        },
        "net": {
            "opening": 6_000,
            "profit_or_loss": profit,
            "other_comprehensive_income": loss - gain,
            "paid_by_employer": -4_000,
            "closing": closing - 70_000,
        },
        "accumulated_oci": {"opening": -300, "remeasurements": loss - gain, "closing": loss - gain - 300},
    }


def second_year():
    opening, closing = SIGNED_2024["pension"], total(pension, IN_2025, 0.08)
    liability_at_exit = pension(44 + B_LEAVES, 12 + B_LEAVES, 20_000, 0.1)
    since_b = 1.1 ** (1 - B_LEAVES) - 1
    cost = 1_000 / 1.1**4 + B_LEAVES * 2_000 / 1.1**5 + 3_000 + 1_000 / 1.1**9
    interest = 0.1 * opening - liability_at_exit * since_b
    income = 7_000 + 20_000 * (1.1**0.5 - 1) - 25_000 * since_b
    financial, gain = closing - total(pension, IN_2025, 0.1), 9_000 - 70_000 - 20_000 + 88_000 - income
    # The only experience is the interest on the 200 that was signed, but that was never owed.
    remeasured = {"opening_difference": -200, "financial_assumptions": financial, "experience": -20}
    profit, other = cost + 25_000 - liability_at_exit + interest - income, financial - 220 - gain
    charged = {"current_service_cost": cost, "curtailments_and_settlements": 25_000 - liability_at_exit}
    before = first_year()["accumulated_oci"]["closing"]
    return {
        "obligation": {
            "opening": opening,
            **charged,
            "interest_cost": interest,
            "benefits_paid": -88_000,
            **remeasured,
            "closing": closing,
        },
        "assets": {
            "opening": 70_000,
            "interest_income": income,
            "employer_contributions": 20_000,
            "benefits_paid": -88_000,
            "return_above_interest": gain,
            "closing": 9_000,
        },
        "profit_or_loss": charged | {"net_interest": interest - income, "total": profit},
        "other_comprehensive_income": remeasured | {"return_above_interest": -gain, "total": other},
        "net": {
            "opening": opening - 70_000,
            "profit_or_loss": profit,
            "other_comprehensive_income": other,
            "paid_by_employer": -20_000,
            "closing": closing - 9_000,
        },
        "accumulated_oci": {"opening": before, "remeasurements": other, "closing": before + other},
    }


def third_year():
    opening, closing = total(pension, IN_2025, 0.08), total(pension, IN_2026, 0.08, 0.12)
    liability_at_exit = pension(41 + D_LEAVES, 6 + D_LEAVES, 10_000, 0.08)
    cost = 1_000 / 1.08**3 + D_LEAVES * 1_000 / 1.08**8 + pension(*IN_2026["E"], 0.08, 0.12)
    past, rise = 0.02 * 10 * 11_000 / 1.08**3, 0.1 * 10 * 1_000 / 1.08**3
    interest, income = (
        0.08 * opening - liability_at_exit * (1.08 ** (1 - D_LEAVES) - 1),
        720 + 500 * (1.08**0.5 - 1),
    )
    gain = 500 - income
    charged, profit = (
        {"current_service_cost": cost, "past_service_cost": past},
        cost + past + interest - income,
    )
    before = second_year()["accumulated_oci"]["closing"]
    return {
        "obligation": {
            "opening": opening,
            **charged,
            "interest_cost": interest,
            "transfers_out": -liability_at_exit,
            "experience": rise,
            "closing": closing,
        },
        "assets": {
            "opening": 9_000,
            "interest_income": income,
            "employer_contributions": 500,
            "return_above_interest": gain,
            "closing": 10_000,
        },
        "profit_or_loss": charged | {"net_interest": interest - income, "total": profit},
        "other_comprehensive_income": {
            "experience": rise,
            "return_above_interest": -gain,
            "total": rise - gain,
        },
        "net": {
            "opening": opening - 9_000,
            "profit_or_loss": profit,
            "other_comprehensive_income": rise - gain,
            "paid_by_employer": -500,
            "transfers_out": -liability_at_exit,
            "closing": closing - 10_000,
        },
        "accumulated_oci": {
            "opening": before,
            "remeasurements": rise - gain,
            "closing": before + rise - gain,
        },
    }


@pytest.mark.parametrize(("year", "by_hand"), [(2024, first_year), (2025, second_year), (2026, third_year)])
def test_the_funded_programme(folder, year, by_hand):
    agrees(folder, year, "pension", **by_hand())


def awards_of(year):
    if year == 2024:
        closing = total(award, IN_2024, 0.1)
        return {
            "opening": 800,
            "current_service_cost": 140,
            "interest_cost": 72,
            "experience": closing - 1_012,
            "closing": closing,
        }
    if year == 2025:
        opening, closing = SIGNED_2024["long_term"], total(award, IN_2025, 0.08)
        cost, financial = 100 / 1.1 + 100 / 1.1**4, closing - total(award, IN_2025, 0.1)
        return {
            "opening": opening,
            "current_service_cost": cost,
            "interest_cost": 0.1 * opening,
            "financial_assumptions": financial,
            "closing": closing,
        }
    opening, closing, liability_at_exit = (
        total(award, IN_2025, 0.08),
        award(*IN_2026["E"], 0.08),
        award(0, 6 + D_LEAVES, 0, 0.08),
    )
    return {
        "opening": opening,
        "current_service_cost": 100 + D_LEAVES * 100 / 1.08**3 + closing,
        "interest_cost": 0.08 * opening
        - 1_100 * (1.08**0.5 - 1)
        - liability_at_exit * (1.08 ** (1 - D_LEAVES) - 1),
        "benefits_paid": -1_100,
        "transfers_out": -liability_at_exit,
        "experience": 1_100 * 1.08**0.5 - 1_000,
        "closing": closing,
    }


@pytest.mark.parametrize("year", YEARS)
def test_the_awards_are_remeasured_in_profit_or_loss(folder, year):
    moved = awards_of(year)
    profit = {
        "current_service_cost": moved["current_service_cost"],
        "net_interest": moved["interest_cost"],
        "awards_remeasured": moved.get("experience", 0) + moved.get("financial_assumptions", 0),
    }
    net = {name: moved[name] for name in ("opening", "transfers_out", "closing") if name in moved}
    net |= {"profit_or_loss": sum(profit.values()), "paid_by_employer": moved.get("benefits_paid", 0)}
    agrees(
        folder,
        year,
        "long_term",
        obligation=moved,
        profit_or_loss=profit | {"total": sum(profit.values())},
        net=net,
    )


@pytest.mark.parametrize("year", YEARS)
def test_the_programmes_add_up_to_the_note(folder, year):
    parts, *whole = (
        pl.read_parquet(folder / str(year) / f"disclosure{name}.parquet")
        for name in ("_programmes", "", "_details")
    )
    sums = lines(parts.group_by("section", "line", maintain_order=True).agg(pl.col("amount").sum()))
    sections = lines(pl.concat(whole))
    assert sums == {
        section: close(sections[section]) for section in sections.keys() - {"opening_assumptions"}
    }


def rows_of(book, sheet):
    return book.load_sheet(sheet, header_row=None, dtypes="string").to_polars().rows()


def figures(rows, label):
    """Returns the numbers in the first row that has this label."""
    return [
        float(cell)
        for cell in next(row for row in rows if row[0] == label)[1:]
        if cell not in (None, "", "–")
    ]


def test_the_report_has_last_year_beside_this_one_and_the_history(folder):
    book = fastexcel.read_excel(valuation.report(folder / "2026", format="xlsx"))
    now, last, first = (by_hand() for by_hand in (third_year, second_year, first_year))
    costs = [year["obligation"]["current_service_cost"] for year in (now, last)]
    of_awards = [awards_of(year)["current_service_cost"] for year in (2026, 2025)]
    assert figures(rows_of(book, "IAS 19 PSAK 219"), "Current service cost") == close(
        [costs[0], of_awards[0], costs[0] + of_awards[0], costs[1] + of_awards[1]]
    )
    history = rows_of(book, "History")
    closings = [
        year["obligation"]["closing"] + awards_of(at)["closing"] for at, year in ((2026, now), (2025, last))
    ]
    assert figures(history, "Defined benefit obligation") == close(
        [*closings, sum(SIGNED_2024.values()), 66_800]
    )
    assert figures(history, "Return on assets, excluding interest") == close(
        [year["assets"]["return_above_interest"] for year in (now, last, first)]
    )


def test_the_list_of_members_adds_up_to_the_note(folder):
    book = fastexcel.read_excel(valuation.report(folder / "2026", format="xlsx"))
    members = book.load_sheet("List of members").to_polars()
    assert members.select("Member", "Status", "Yearly pay").rows() == [
        ("A", "active", 11_000),
        ("E", "active", 8_000),
        ("D", "has left", None),
    ]
    assert [*members["Defined benefit obligation"]] == close(
        [*(pension(*member, 0.08, 0.12) + award(*member, 0.08) for member in IN_2026.values()), 0]
    )
    assert members["Current service cost of the period"].sum() == close(
        third_year()["obligation"]["current_service_cost"] + awards_of(2026)["current_service_cost"]
    )
    assert members["Current service cost of the coming year"][0] == close(0.12 * 11_000 / 1.08**2)
    assert figures(rows_of(book, "Totals of the list"), "Difference") == close([0, 0, 0])
