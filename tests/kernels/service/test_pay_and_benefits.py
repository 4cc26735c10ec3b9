"""Each formula on plain floats, against figures worked by hand."""

import math
from datetime import date

import numpy as np
import pytest

from kernels.basis import faults
from kernels.basis.layout import DEATH, RETIREMENT, TIMES
from kernels.cash_flows.claims import first_year_share
from kernels.service import balances, funding, instalments, pay_index
from kernels.service.annuities import Annuities, Columns
from kernels.service.attribution import Attribution, names_earned, share_by_service
from kernels.service.clock import Moment, Piece, clock_of
from kernels.service.decrements import Decrement
from kernels.service.formulas import Bands, Grid, Names, Step, look_up, read
from kernels.service.life import Basis, Benefit
from kernels.service.member import Cell, Member
from kernels.service.pay import Average, Pay, PayIndex
from kernels.service.pensions import Pension, Window
from kernels.service.sums import PROJECTED_BENEFIT, Wanted, general_sum
from kernels.vector.data import Table
from tests.support import close
from valuation.basis.interest import of_discount
from valuation.basis.resolve import months_left

MEMBER = Member(age=40.25, service=10.5, retirement_age=56, salary=1000.0)
CLOCK = clock_of(MEMBER)


def exactly(expected):
    return close(expected, rel=1e-11, abs=1e-13)


def index(rises_in=None):
    """Returns a pay index that rises by a tenth each year."""
    rate, to_date = pay_index.index_of(pay_index.growth(np.full((1, 131), 0.1), np.ones(131)))
    last_year, three = (Average(years, Table.of(pay_index.mean_before(rate, years))) for years in (1, 3))
    return PayIndex(Table.of(rate), Table.of(to_date), last_year, (three,), rises_in)


def pay_of(rises_in=None, **columns):
    member = MEMBER._replace(**columns)
    return Pay(index(rises_in), member, clock_of(member))


def test_without_a_day_of_rises_a_salary_is_the_coming_years_pay():
    pay, rate = pay_of(), 1000 / (0.75 + 0.25 * 1.1)
    assert pay.share_over(Moment(40, 0.25), 1.0) == exactly(1)
    assert pay.at(Moment(42, 0.5, Piece(42, 0.0, 1.0))) == exactly(rate * 1.21)
    assert pay.at(Moment(42, 0.5)) == exactly(rate * (1.1 + 1.21) / 2)
    assert pay.average(pay.index.averages[0], Moment(43, 0.5)) == exactly(
        rate * (0.5 + 1.1 + 1.21 + 1.331 / 2) / 3
    )


def test_with_a_day_of_rises_a_salary_is_the_rate_in_force():
    pay = pay_of(rises_in=0.25)
    assert [pay.at(Moment(40, part)) for part in (0.25, 0.5)] == exactly([1000, 1100])
    assert pay.mean_in(Piece(41, 0.25, 1.0)) == exactly((1100 + 2 * 1210) / 3)
    assert pay.career(Moment(41, 0.0)) - pay.past == exactly(0.25 * 1000 + 0.5 * 1100)


def test_an_average_stops_at_hire_and_uses_the_pay_that_is_known():
    new, known = pay_of(0.25, service=0.5), pay_of(0.25, pay_history=(700.0, math.nan))
    assert new.average(new.index.averages[0], Moment(41, 0.25)) == exactly((0.75 * 1000 + 0.75 * 1100) / 1.5)
    assert known.average(known.index.last_year, Moment(40, 0.25)) == exactly(700)


def test_past_pay_is_shared_out_as_the_estimate_is():
    pay = pay_of(0.0, service=2.0, past_pay=2100.0, elapsed=-2.0)
    assert pay.career(Moment(39, 0.25)) == exactly(1000)


def test_a_missing_rise_spoils_only_the_ages_beyond_it():
    rises = np.where(np.arange(131) < 45, np.nan, 0.1)[None]
    rate = pay_index.index_of(pay_index.growth(rises, np.ones(131)))[0][0, pay_index.BEFORE_BIRTH :]
    assert np.isnan(rate[44])
    assert rate[47] / rate[45] == exactly(1.21)


@pytest.mark.parametrize(
    ("attribution", "horizon", "expected"),
    [
        (Attribution(), 0.0, 10.5 / 20.25),
        (Attribution(), 1.0, 11.5 / 20.25),
        (Attribution(), 10.0, 1),
        (Attribution(years=15.0), 0.0, 5.25 / 15),
        (Attribution(years=5.0), 0.0, 0),
        (Attribution(years=15.0, from_hire=True), 0.0, 10.5 / 15),
    ],
)
def test_the_share_that_service_has_earned(attribution, horizon, expected):
    assert share_by_service(attribution, CLOCK, Moment(50, 0.0), horizon) == exactly(expected)


def test_the_names_on_which_a_formula_gives_what_is_earned():
    at_exit, reached = (
        Names(age=56, service=26, pay=9, career_pay=90),
        Names(age=40, service=10, pay=4, career_pay=30),
    )
    assert names_earned(at_exit, reached, (7,), True) == Names(56, 10, pay=9, career_pay=30, balance=(7,))
    assert names_earned(at_exit, reached, (7,), False) == Names(56, 10, pay=4, career_pay=30, balance=(7,))


def test_contributions_are_paid_in_the_middle_of_a_piece():
    assert balances.balance_in_middle(100, 5, (1.1, 1.2)) == exactly(115)
    assert balances.balance_at_end(100, 10, (1.1, 1.2)) == exactly(144)
    assert [balances.paid_in(12, 0.5, until) for until in (-1, 0.25, 3)] == [0, 3, 6]
    assert balances.present_value(12, 0.5, 1.0, 0.8) == exactly(6 * 0.9)
    assert balances.present_value(12, 0.5, 1.0, 0.8, 0.5) == exactly(3 * 0.95)


def test_the_lines_on_which_funding_instalments_are_read():
    assert funding.Path(Piece(40, 0.5, 1.0), 0.9, 0.5).at(0.75) == exactly(0.7)
    assert funding.parabola_at(1, 0.75, 0, 0.3) == exactly(1 - 0.3**2)


def test_instalments_on_the_last_day_count_only_in_arrears():
    assert instalments.instalments_due(3.0, 0.0, False) == instalments.instalments_due(3.0, 1.0, True) == 3
    assert instalments.instalments_due(np.array([2.5, -1]), 0.25, np.array([True, False])).tolist() == [3, 0]


EVEN_MONTHS = Table.of(np.linspace(12, 0, 366))


def test_the_part_of_a_first_year_that_has_had_an_increase():
    shares = [instalments.risen_share(2.3, per_year, EVEN_MONTHS) for per_year in (12, 4, 1)]
    assert shares == exactly([0.7, 0.5, 0])
    # From 31 December, 1 July is less than half a year away, but the instalment of 30 June comes before it.
    assert instalments.risen_share(182 / 365, 4, Table.of(months_left(date(2027, 7, 1)))) == 0.25
    assert instalments.mean_risen_share(40.5, Piece(45, 0.0, 1.0), 12) == exactly(0.5)
    assert instalments.mean_risen_share(40.5, Piece(45, 0.0, 0.5), 12) == exactly(0.75)


def test_the_instalments_in_a_pensions_first_valuation_year():
    assert first_year_share(Pension(0, per_year=4.0), EVEN_MONTHS, 0.41) == 0.75
    assert first_year_share(Pension(0, per_year=4.0, arrears=1.0), EVEN_MONTHS, 0.41) == 0.5
    assert instalments.shares_of_halves(0.5, 0.5) == (1, 0)
    assert [instalments.mean_share_due(0, 1, 12, arrears) for arrears in (0, 1)] == exactly(
        [6.5 / 12, 5.5 / 12]
    )


@pytest.mark.parametrize("long", [False, True])
def test_a_lookup_takes_the_last_band_that_is_reached(long):
    bands = (
        Bands(Table.of([1, 3, 8, math.inf]), Table.of([10, 30, 80, 80]), 2)
        if long
        else ((1, 10), (3, 30), (8, 80))
    )
    assert [look_up(bands, key, -1) for key in (0.9, 1, 2.9, 3, 8, 99)] == [-1, 10, 10, 30, 80, 80]


def test_a_table_is_read_at_the_whole_age_and_the_completed_service():
    rows = Grid(Table.of(np.arange(203)[:, None] * 1000 + np.arange(131)), is_select=True)
    assert [read(rows, age, age - 29.75, -1) for age in (40.5, 40.75, 29.0)] == [60_040, 59_040, -1]


def annuities(rises_in=None):
    """Returns made-up annuities whose two cells hold the age and ten times the age. D halves each year."""
    ages = np.arange(132.0)
    values = np.stack([np.column_stack([factor * ages, ages * 0, 0.5**ages]) for factor in (1, 10)])
    columns = Columns(Table(values.ravel(), (1, 3, 1)), Table.of([0, 3 * 132]), None, rises_in, EVEN_MONTHS)
    return Annuities(columns, MEMBER._replace(cells=(Cell(0, 0.75), Cell(1, 0.25))), CLOCK)


@pytest.mark.parametrize(
    ("pension", "window", "expected"),
    [
        (Pension(0), None, 50.5),
        (Pension(0), Window(start=51.5), (52 / 4 + 52 / 2) / 2),
        (Pension(0), Window(start=45.0), 50.5),
        (Pension(0, has_term=True), Window(stop=2.0), 50.5 - 52.5 / 4),
    ],
)
def test_an_annuity_is_a_blend_of_cells_and_of_birthdays(pension, window, expected):
    assert annuities().at(pension, Moment(50, 0.5), 0.0, window).value == exactly(3.25 * expected)


def test_a_pension_that_rises_on_the_plans_day_is_worth_more():
    """The plan's day of increase comes a quarter of a year after the exit."""
    value = annuities(0.0).at(Pension(0, increase=0.04, per_year=12.0), Moment(50, 0.0), 0.0).value
    assert value == exactly(3.25 * 50 * 1.03)


def small_plan(deaths=0.1):
    amount, always = (Step("name", detail="service"),), (Step("number", detail=1.0),)
    benefits = tuple(Benefit(cause, 0, cause, amount, always) for cause in (DEATH, RETIREMENT))
    death = Decrement(DEATH, Grid(Table.of(np.full((1, 131), deaths))))
    interest, no_cells = of_discount(np.full(TIMES, 0.81)), Columns(Table.of([]), Table.of([]))
    return Basis(interest, benefits, no_cells, decrements=(death,), pay=index())


def test_a_whole_career():
    """A lump sum of 1 for each year of service, on death in the last two years or on retirement."""
    member = Member(age=54, service=4, retirement_age=56, salary=1.0)
    sums = general_sum(member, small_plan(), Wanted(split=PROJECTED_BENEFIT, annuities=1))
    weights = np.array([0.1 * 0.9, 0.09 * 0.729, 0.81 * 0.6561])
    assert sums["value 0"] == exactly(weights @ [4.5, 5.5, 6])
    assert [sums["earned 0 0"], sums["earned 1 0"]] == exactly([4 * weights.sum(), weights @ [4.5, 5, 5]])
    assert [sums["level 0"], sums["by_pay 0"]] == exactly([1 + 0.9 * 0.81, 1 + 0.9 * 0.81 * 1.1])


def test_a_missing_rate_reaches_the_result_with_its_table_and_age():
    deaths = np.where(np.arange(131) == 55, faults.gaps(7, np.arange(131)), 0.1)
    value = general_sum(Member(age=54, service=4, retirement_age=56), small_plan(deaths), Wanted())["value 0"]
    fault = faults.decoded(int(faults.codes(np.array([value]))[0]))
    assert (fault.kind, fault.gap) == (faults.TABLE_GAP, (7, 55, faults.NO_SERVICE))
