"""Dates, tables, survival, discount, indices and formulas for the calendar reference.

A time is a number of days from the valuation date, on the manual's calendar of 365 days a year.
"""

import ast
import calendar
import csv
import functools
import operator
from datetime import date
from pathlib import Path

import numpy as np

YEAR = 365
OLDEST = 112
MONTH_OPENS = np.cumsum([0, *calendar.mdays[1:]])
CLOSE = 1e-9  # so that rounding cannot move a day across an anniversary


def day_number(when):
    """Returns a date as a count of days, with 365 days in every year. 29 February counts as 1 March."""
    month, day = (3, 1) if (when.month, when.day) == (2, 29) else (when.month, when.day)
    return when.year * YEAR + date(2001, month, day).timetuple().tm_yday


def months_after(when, months):
    year, month = divmod(when.year * 12 + when.month - 1 + months, 12)
    return date(year, month + 1, min(when.day, calendar.monthrange(year, month + 1)[1]))


def whole_years(days):
    return np.floor(np.asarray(days) / YEAR + CLOSE).astype(int)


def anniversaries(day, after, up_to):
    """Returns the anniversaries of `day` that are later than `after` and no later than `up_to`."""
    return day + YEAR * np.arange(whole_years(after - day) + 1, whole_years(up_to - day) + 1)


def in_order(points):
    """Returns the keys of a dict as sorted numbers, and its values in the same order."""
    return zip(*sorted((float(key), value) for key, value in points.items()), strict=True)


def lookup(key, bands):
    """Returns the value of the band that holds each key. A key below the first band takes the first value."""
    keys, values = in_order(bands)
    return np.array(values)[np.maximum(np.searchsorted(keys, key + CLOSE) - 1, 0)]


def interpolate(key, points):
    return np.interp(key, *in_order(points))


@functools.cache
def published(name):
    """Returns the rates of a Society of Actuaries table by age, with NaN at ages that the table lacks."""
    from pymort import MortXML

    rates = MortXML.from_id(int(name.removeprefix("soa:"))).Tables[0].Values["vals"].to_dict()
    return np.array([rates.get(age, np.nan) for age in range(2 * OLDEST)])


def of_sex(table, sex):
    return table["male" if sex == "M" else "female"] if isinstance(table, dict) and "male" in table else table


@functools.cache
def columns_of(file):
    """Returns the columns of a CSV file by their headers. An empty cell is NaN."""
    header, *rows = csv.reader(Path(file).read_text().splitlines())
    return dict(
        zip(header, np.array([[float(cell or "nan") for cell in row] for row in rows]).T, strict=True)
    )


def is_select(table):
    return isinstance(table, str) and table.endswith(".csv")


def select_rates(file, age, service, entry_age):
    """Returns the rates of a select table for one entry age, at these ages and years of service.

    Each select rate holds for its year since hire. Rows with no entry age hold the ultimate rates, by age.
    """
    cells = columns_of(file)
    entries, is_ultimate = cells["entry_age"], np.isnan(cells["entry_age"])
    column = entries == entries[entries <= entry_age].max()
    since_hire = cells["service"] if "service" in cells else cells["age"] - entries
    select = lookup(service, dict(zip(since_hire[column], cells["q"][column], strict=True)))
    if not is_ultimate.any():
        return select
    ultimate = lookup(age, dict(zip(cells["age"][is_ultimate], cells["q"][is_ultimate], strict=True)))
    return np.where(service <= since_hire[column].max(), select, ultimate)


def rates(table, sex, age, service=None, calendar_time=None):
    """Returns a table's rates at whole ages or completed years of service.

    The rate is NaN after the end of a published table.
    """
    table = of_sex(table, sex)
    if isinstance(table, int | float):
        return np.full(np.shape(age), float(table))
    if isinstance(table, str):
        return published(table)[np.maximum(age, 0)]
    read = interpolate if table.get("between") == "linear" else lookup
    if "by_age" in table:
        return read(age, table["by_age"])
    if "by_service" in table:
        return read(np.floor(service + CLOSE), table["by_service"])
    age = age - table.get("setback", 0)
    rate = rates(table["table"], sex, age, service, calendar_time) * table.get("multiplier", 1)
    if "improvement" in table:
        years = table.get("projected_to", calendar_time) - table["base_year"]
        rate = rate * (1 - rates(table["improvement"], sex, age)) ** years
    return rate


class Basis:
    """The valuation date, interest, indices and mortality of one set of settings."""

    def __init__(self, settings):
        self.assumed, self.plan = settings["assumptions"], settings["plan"]
        self.today = date.fromisoformat(str(settings["valuation_date"]))
        years = np.arange(-OLDEST, 2 * OLDEST)
        self.year_ends, self.log_v = years * YEAR, [self.log_discount(year) for year in years]

    def day(self, when):
        """Returns the days from the valuation date to a date.

        A valuation date of 29 February counts as half a day before 1 March.
        """
        is_short = (self.today.month, self.today.day) == (2, 29) != (when.month, when.day)
        return day_number(when) - day_number(self.today) + 0.5 * is_short

    def retirement(self, member):
        """Returns the member's retirement age, and the day on which the member retires."""
        born, status = member["birth_date"], member["status"]
        dates = ["pension_start_date"] * (status == "deferred") + ["retirement_date"]
        for name in dates if status in ("active", "deferred") else ():
            if name in member:
                return (self.day(member[name]) - self.day(born)) / YEAR, self.day(member[name])
        age, rule = member.get("retirement_age", self.plan["retirement_age"]), self.plan.get("retires_on")
        reached = self.day(born) + YEAR * age
        if rule in (None, "birthday"):
            return age, reached
        when = months_after(born, round(12 * age))
        month = when.month if rule == "month_end" else 12
        return age, max(reached, self.day(date(when.year, month, calendar.monthrange(when.year, month)[1])))

    def each_year_on(self, month_and_day):
        """Returns the day on which a yearly date, such as "04-01", falls in the valuation date's year."""
        return self.day(date.fromisoformat(f"{self.today.year}-{month_and_day}"))

    def months_on(self, days, months):
        """Returns the same day of the month, `months` later. A month that is too short gives its last day."""
        whole_days, time_of_day = np.divmod(days - self.each_year_on("01-01"), 1)
        years, day_of_year = np.divmod(whole_days, YEAR)
        month = np.searchsorted(MONTH_OPENS, day_of_year, side="right") - 1
        more_years, later = np.divmod(month + months, 12)
        opens = self.each_year_on("01-01") + YEAR * (years + more_years) + MONTH_OPENS[later]
        return (
            opens
            + np.minimum(day_of_year - MONTH_OPENS[month], np.diff(MONTH_OPENS)[later] - 1)
            + time_of_day
        )

    def calendar_year(self, days):
        return self.today.year + whole_years(days - self.each_year_on("01-01"))

    def log_discount(self, year):
        interest = self.assumed["interest"]
        kind, curve = next(iter(interest.items())) if isinstance(interest, dict) else ("spot", [interest])
        if year <= 0:
            return -year * np.log1p(curve[0])
        each_year = np.log1p(curve)[np.minimum(np.arange(year), len(curve) - 1)]
        return -year * each_year[-1] if kind == "spot" else -each_year.sum()

    def v(self, days):
        """Returns the discount factor from each of these days to the valuation date."""
        return np.exp(np.interp(days, self.year_ends, self.log_v))

    def compounded(self, each_year, days):
        """Returns what 1 today grows to by these days. `each_year` has the rates between `year_ends`."""
        logs = np.cumsum([0, *np.log1p(each_year)])
        return np.exp(np.interp(days, self.year_ends, logs - logs[OLDEST]))

    def index(self, name, days):
        """Returns the level of the named index on these days. It is 1 on the valuation date."""
        assumed = self.assumed["indices"][name]
        yearly = assumed["yearly"] if isinstance(assumed, dict) else [assumed]
        last_year = assumed.get("last_year", yearly[0]) if isinstance(assumed, dict) else assumed
        by_year = {-2: yearly[0], -1: last_year} | dict(enumerate(yearly))
        return self.compounded(lookup(whole_years(self.year_ends[:-1]), by_year), days)

    def rise(self, rule, days):
        """Returns the rate of increase on each of these days, under a fixed rate or a link to an index."""
        if not isinstance(rule, dict):
            return rule + np.zeros(np.shape(days))
        over_the_year = self.index(rule["index"], days) / self.index(rule["index"], days - YEAR) - 1
        shared = rule.get("share", 1) * over_the_year
        return np.clip(shared, rule.get("least", -np.inf), rule.get("most", np.inf)) + rule.get("plus", 0)

    def grown(self, rule, since, until):
        """Returns what 1 grows to between two days.

        Growth is continuous through each valuation year, at the rate of increase of that year's last day.
        """
        each_year = self.rise(rule, self.year_ends[1:])
        return self.compounded(each_year, until) / self.compounded(each_year, since)

    def for_conversion(self, name):
        """Returns this basis with the interest and the mortality of the named conversion basis."""
        without_tables = {
            key: assumed for key, assumed in self.assumed.items() if not key.endswith("_mortality")
        }
        assumptions = without_tables | self.plan["bases"][name]
        return Basis({"valuation_date": self.today, "assumptions": assumptions, "plan": self.plan})

    def mortality(self, name, sex, born):
        """Returns the death rate for each year of age, from birth, of a life born on the day `born`."""
        ages = np.arange(OLDEST)
        birthdays = (day_number(self.today) + born) / YEAR + ages
        q = rates(self.assumed.get(name, self.assumed["mortality"]), sex, ages, calendar_time=birthdays)
        return np.minimum(np.nan_to_num(q, nan=1.0), 1)


class Life:
    """The survival curve of one life. Calling it with days gives l, which is linear between birthdays."""

    def __init__(self, born, q, sex=None):
        self.sex, self.born, self.birthdays = sex, born, born + YEAR * np.arange(len(q) + 1)
        self.alive = np.cumprod([1, *(1 - q)])
        self.last_day = self.birthdays[np.argmin(self.alive)]

    def __call__(self, days):
        return np.interp(days, self.birthdays, self.alive)

    def survives(self, since, until):
        """Returns the chance of living from the day `since` to the day `until`."""
        return self(until) / np.maximum(self(since), 1e-300)


OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.USub: operator.neg,
}
FUNCTIONS = {
    "min": lambda *values: functools.reduce(np.minimum, values),
    "max": lambda *values: functools.reduce(np.maximum, values),
    "floor": lambda value: np.floor(value + CLOSE),
    "ceil": lambda value: np.ceil(value - CLOSE),
    "lookup": lookup,
    "interpolate": interpolate,
    "date": date,
}


@functools.cache
def parsed(formula):
    return ast.parse(str(formula), mode="eval").body


def names_in(formula, definitions):
    """Returns every name that a formula reads, directly or through the named formulas in `definitions`."""
    direct_names = {node.id for node in ast.walk(parsed(formula)) if isinstance(node, ast.Name)}
    return direct_names.union(
        *(names_in(definitions[name], definitions) for name in direct_names & definitions.keys())
    )


def evaluate(formula, read, in_test=None):
    """Returns the value of a formula for arrays of exits. `read` gives the value of a name.

    `in_test` receives the text of each comparison or lookup. If it returns a value, that value is used.
    """

    def value(node):
        is_test = isinstance(node, ast.Compare) or getattr(getattr(node, "func", None), "id", "") == "lookup"
        if is_test and in_test and (other := in_test(ast.unparse(node))) is not None:
            return other
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return FUNCTIONS[node.id] if node.id in FUNCTIONS else read(node.id)
            case ast.Dict():
                return dict(zip(map(value, node.keys), map(value, node.values), strict=True))
            case ast.Call(func=ast.Name(id="optional"), args=[column, otherwise]):
                try:
                    return read(column.id)
                except KeyError:
                    return value(otherwise)
            case ast.Call():
                return value(node.func)(*map(value, node.args))
            case ast.IfExp():
                return np.where(value(node.test), value(node.body), value(node.orelse))
            case ast.UnaryOp():
                return OPERATORS[type(node.op)](value(node.operand))
            case ast.BinOp():
                return OPERATORS[type(node.op)](value(node.left), value(node.right))
            case ast.BoolOp():
                return functools.reduce(OPERATORS[type(node.op)], map(value, node.values))
            case ast.Compare(ops=[comparison], comparators=[right]):
                sides = value(node.left), value(right)
                if not isinstance(sides[0], date | str):
                    sides = np.round(sides[0] - sides[1], 9), 0
                return OPERATORS[type(comparison)](*sides)
        raise NotImplementedError(ast.unparse(node))

    return value(parsed(formula))
