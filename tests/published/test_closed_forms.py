"""Each formula of "Fungsi-Fungsi Program Pensiun": the engine's sum equals the closed commutation form.

The columns are built here from the service table, by the paper's definitions and with its numbering.
"""

import numpy as np
import pytest

import valuation
from tests.references.direct_sum import Reference
from tests.support import TMI_1999, census, changed, close, config

FIRST, X, R, N, SALARY, BALANCE = 20, 40, 55, 12, 9e7, 3e7
V, G, J = 1 / 1.07, 1.05, 1.03
AGES = np.arange(FIRST, R + 1)
WORKING = AGES < R
RATES = {
    "death": 0.001 * 1.07 ** (AGES - FIRST),
    "withdrawal": 0.1 * 0.9 ** (AGES - FIRST),
    "disability": 0.0002 * (AGES - FIRST),
    "retirement": 0.04 * (AGES >= 50),
}
L = 100_000 * np.cumprod(np.r_[1, 1 - sum(RATES.values())[:-1]])
D, S = V**AGES * L, G**AGES
D_BAR = np.r_[(D[:-1] + D[1:]) / 2, 0]
LIVES = Reference(config())


def z(age):
    """Returns the mean of the salary scale over the three years before this age."""
    return sum(G ** (age - back) for back in (1, 2, 3)) / 3


Z = np.where(WORKING, (z(AGES) + z(AGES + 1)) / 2, z(AGES))
MARRIED = np.where(AGES < 45, 0.6, 0.9)


def at_x(column):
    """Returns a column's value at the member's age, X."""
    return column[X - FIRST]


def tail(column):
    """Returns the sum of a column from each age onward, as M is made from C."""
    return np.cumsum(column[::-1])[::-1]


def annuity(sex, age):
    """Returns the value of a continuous life annuity of 1 a year."""
    return LIVES.stream(LIVES.survival(sex, age, 0, "mortality"), 0, 100, "continuous")


def c(cause, pension=False):
    """Returns the column C of formula (3.4.2) for one cause, times an annuity if `pension` is true.

    Everyone who is still in service at age R retires then.
    """
    exits = np.where(WORKING, V ** (AGES + 0.5) * L * RATES[cause], D * (cause == "retirement"))
    return exits * [(annuity("M", y) + annuity("M", y + (y < R))) / 2 if pension else 1 for y in AGES]


def m_bar(column):
    """Returns the column M-bar of formula (3.4.7), from a column C."""
    return (tail(column) - column / 2) * WORKING


@pytest.fixture
def engine(tmp_path):
    """Gives a function that values one benefit, and returns the member's results and the columns at age X."""
    table = np.column_stack([AGES, L, *(L * rates for rates in RATES.values())])
    np.savetxt(tmp_path / "service.csv", table, delimiter=",", header=f"age,l,{','.join(RATES)}", comments="")

    def value(cause, amount, form="lump_sum", paying="0.04 * pay", member=None, **assumptions):
        settings = config(
            {"name": "benefit", "on": cause, "amount": amount, "form": form, "attribution": "formula"},
            assumptions={"service_table": str(tmp_path / "service.csv"), "mortality": TMI_1999},
            plan={"retirement_age": R, "payments_per_year": "continuous"},
        )
        settings = changed(
            settings, assumptions=assumptions, plan={"member_contribution": paying, "refund_interest": J - 1}
        )
        row = {"age": X, "service": N, "salary": SALARY, "contributions": BALANCE} | (member or {})
        result = valuation.value(census(row), settings)
        return result.members.row(0, named=True), result.commutation.filter(sex="M", age=X).row(0, named=True)

    return value


@pytest.mark.parametrize("form", ["pension", "lump_sum"])
@pytest.mark.parametrize("cause", ["disability", "retirement"])
def test_flat_benefits_3_4_and_3_7(engine, cause, form):
    column, name = c(cause, form == "pension"), cause + "_annuity" * (form == "pension")
    assert engine(cause, "1", form)[0]["pvfb"] == close(at_x(tail(column) / D), abs=0)
    actual, written = engine(cause, "1000 * service", form)
    assert actual["al"] == close(N * 1000 * at_x(tail(column) / D))
    assert actual["pvfnc"] == close(1000 * at_x(tail(m_bar(column)) / D))
    expected = [at_x(values) for values in (D, column, tail(column), m_bar(column), tail(m_bar(column)))]
    assert [
        written[key] for key in ("service_D", f"{name}_C", f"{name}_M", f"{name}_M_bar", f"{name}_R_bar")
    ] == close(expected)


@pytest.mark.parametrize("cause", ["disability", "retirement"])
def test_final_salary_pensions_3_5(engine, cause):
    column = Z * c(cause, pension=True)
    actual, written = engine(cause, "service / 60 * average_pay(3)", "pension")
    assert actual["al"] == close(N / 60 * SALARY * at_x(tail(column) / (S * D)))
    assert actual["pvfnc"] == close(SALARY / 60 * at_x(tail(m_bar(column)) / (S * D)))
    names = ("pay_D", f"{cause}_annuity_average_pay_3_M", f"{cause}_annuity_average_pay_3_R_bar")
    assert [written[name] for name in names] == close(
        [at_x(S * D), at_x(tail(column)), at_x(tail(m_bar(column)))]
    )


@pytest.mark.parametrize("cause", ["death", "withdrawal"])
@pytest.mark.parametrize(("paying", "prefix"), [("2000000", ""), ("0.04 * pay", "pay_")])
def test_contributions_and_refunds_3_6(engine, cause, paying, prefix):
    now, scale = (0.04 * SALARY, S) if prefix else (2e6, np.ones(len(AGES)))
    refunds = J ** (AGES + 0.5) * c(cause)
    r_bar = tail(scale * m_bar(refunds) / J ** (AGES + 0.5))
    actual, written = engine(cause, "contributions", paying=paying)
    assert actual["pv_contributions"] == close(now * at_x(tail(scale * D_BAR) / (scale * D)))
    assert actual["al"] == close(BALANCE * at_x(tail(refunds) / (J**AGES * D)))
    assert actual["pvfnc"] == close(now * at_x(r_bar / (scale * D)))
    assert actual["employer_nc"] == close(actual["nc"] - now * at_x(D_BAR / D))
    names = (f"{prefix or 'service_'}N_bar", "refund_D", f"{cause}_refund_M", f"{cause}_{prefix}refund_R_bar")
    expected = [at_x(column) for column in (tail(scale * D_BAR), J**AGES * D, tail(refunds), r_bar)]
    assert [written[name] for name in names] == close(expected)


def test_death_benefits_by_pay_and_marriage_3_7(engine):
    actual, written = engine("death", "pay")
    assert actual["pvfb"] == close(SALARY * at_x(tail(S * c("death")) / (S * D)))
    assert written["death_pay_M"] == close(at_x(tail(S * c("death"))))
    actual, _ = engine("death", "pay * (1 + married)", married={"by_age": {"0": 0.6, "45": 0.9}})
    assert actual["pvfb"] == close(SALARY * at_x(tail((1 + MARRIED) * S * c("death")) / (S * D)))


def widows_pension(wife_age, wed_at, first_year):
    """Returns ᵐB of section III.8, valued at age X, for a wife who is alive `wed_at` years from now."""
    alive = LIVES.survival("F", wife_age, 0, "mortality")
    worth = [
        alive(t) / alive(wed_at) * annuity("F", wife_age + t) * (t >= first_year) for t in range(R - X + 1)
    ]
    return sum(c("death")[X - FIRST + t] * (worth[t] + worth[t + 1]) / 2 for t in range(R - X)) / at_x(D)


def test_widows_pensions_3_8(engine):
    actual, _ = engine("death", "1", "spouse_pension", member={"spouse_age": 36})
    assert actual["pvfb"] == close(widows_pension(36, 0, 0), abs=0)
    actual, _ = engine("death", "1", "spouse_pension", member={"married": 0}, marriage_rate=0.1)
    weddings = [0.1 * 0.9**t * widows_pension(X - 3, t + 0.5, t + 1) for t in range(R - X)]
    assert actual["pvfb"] == close(sum(weddings), abs=0)
