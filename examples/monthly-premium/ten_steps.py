"""The paper's ten steps to a monthly premium, errors included, beside the engine's premium."""

from pathlib import Path

import polars as pl

import valuation

HERE = Path(__file__).parent
TABLE = HERE.parent / "data" / "tmi_2011_male.csv"
INTEREST, RETIREMENT_AGE, ACCRUAL, MONTHS = 0.05, 59, 0.03, 12  # step 1


def papers_premium(age: int, total_pay: float) -> float:
    """Step 2 is the total pay, which the paper gives."""
    years = RETIREMENT_AGE - age
    d = dict(valuation.life_columns(TABLE, INTEREST).select("age", "D").rows())
    pension = ACCRUAL * total_pay  # step 3
    temporary = valuation.annuity(TABLE, INTEREST, age, term=years, payments_per_year=MONTHS)  # step 4
    # Step 5. The first error: this annuity should start at the retirement age.
    whole_life = valuation.annuity(TABLE, INTEREST, age, payments_per_year=MONTHS)
    deferred = whole_life * d[RETIREMENT_AGE] / d[age]
    present_value = pension * deferred  # step 6
    annual_cost = INTEREST * total_pay * deferred / temporary  # step 7
    income = annual_cost + (1 + INTEREST) ** (years - 1)  # step 8
    fund = annual_cost + income  # step 9. The second error: nobody has paid this in.
    return (present_value - fund) / temporary / MONTHS  # step 10


members = pl.read_csv(HERE / "census.csv")
correct = valuation.value(members, HERE / "valuation.toml").members["instalment"]
print(f"{'age':4}{'printed':>14}{'ten steps':>14}{'correct':>14}")
for member, premium in zip(members.iter_rows(named=True), correct, strict=True):
    ten_steps = papers_premium(member["age"], member["total_pay"])
    print(f"{member['age']:<4}{member['printed_premium']:14,.2f}{ten_steps:14,.2f}{premium:14,.2f}")
