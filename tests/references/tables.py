"""The reference's tables: each rate is read from the settings as they are written."""

import csv
import functools
import math
from pathlib import Path
from typing import NamedTuple

CAUSES = ("death", "withdrawal", "disability", "retirement")
UNITS = {"fraction": 1, "percent": 100, "per_mille": 1000}
OLDEST = 130


class Life(NamedTuple):
    """The facts, other than age, that select a rate. `classes` pairs each `by` column with its value."""

    sex: str
    classes: tuple = ()
    year: int = 0
    service: int = 0


@functools.cache
def lines(source):
    return list(csv.reader(Path(source).read_text().splitlines()))


@functools.cache
def cells(source, column=None):
    """Returns a table's rates by age, or by the first two columns of its file. A blank key is None."""
    if source.startswith("soa:"):
        from pymort import MortXML

        return MortXML.from_id(int(source[4:])).Tables[0].Values["vals"].to_dict()
    header, *rows = lines(source)
    if column:
        place = header.index(column) if column in header else ord(column) - ord("A")
        return {int(row[0]): float(row[place]) for row in rows}
    if len(header) == 2:
        return {int(row[0]): float(row[1]) for row in rows}
    return {(int(row[0]) if row[0] else None, int(row[1])): float(row[2]) for row in rows}


@functools.cache
def service_table(source):
    rows = csv.DictReader(Path(source).read_text().splitlines())
    return {int(row["age"]): {cause: float(row[cause]) / float(row["l"]) for cause in CAUSES} for row in rows}


def lookup(key, table):
    return table(key) if callable(table) else table[max(start for start in table if start <= key)]


def band(bands, key):
    """Returns the value of the band that holds the key, or None if the key is below the first band."""
    starts = [start for start in bands if int(start) <= key]
    return bands[max(starts, key=int)] if starts else None


def on_line(points, key):
    """Interpolates linearly between the two nearest keys. Beyond the first or last key, its value holds."""
    points = {float(known): value for known, value in points.items()}
    below = max((known for known in points if known <= key), default=min(points))
    above = min((known for known in points if known >= key), default=max(points))
    if below == above:
        return points[below]
    return points[below] + (points[above] - points[below]) * (key - below) / (above - below)


def class_columns(settings):
    """Returns every census column that the settings use to choose a table."""
    if isinstance(settings, list):
        return set().union(*map(class_columns, settings))
    if not isinstance(settings, dict):
        return set()
    return class_columns(list(settings.values())) | ({settings["by"]} if "cases" in settings else set())


def rate(spec, life, age, evaluate=None):
    """Returns the rate that a table's settings give for this life and age, or None if it lacks the age.

    `evaluate` gives the value of a rate that is a formula.
    """
    if isinstance(spec, int | float):
        return spec
    if isinstance(spec, str):
        return stored_rate(spec, life, age)
    if "file" in spec:
        known = cells(spec["file"], spec.get("column"))
        is_filled = spec.get("between") == "linear" and min(known) <= age <= max(known)
        q = on_line(known, age) if is_filled else known.get(age)
        return None if q is None else q / UNITS[spec.get("unit", "fraction")]
    if "male" in spec:
        return rate(spec["male" if life.sex == "M" else "female"], life, age, evaluate)
    if "cases" in spec:
        case = spec["cases"].get(str(dict(life.classes)[spec["by"]]), spec.get("otherwise"))
        return rate(case, life, age, evaluate)
    if "formula" in spec:
        return evaluate(spec["formula"])
    if "blend" in spec:
        return blended_rate(spec["blend"], life, age, evaluate)
    if "table" in spec:
        return adjusted_rate(spec, life, age, evaluate)
    bands, key = (spec["by_age"], age) if "by_age" in spec else (spec["by_service"], life.service)
    q = band(bands, key)
    return on_line(bands, key) if spec.get("between") == "linear" and q is not None else q


def stored_rate(source, life, age):
    table = cells(source)
    if not isinstance(next(iter(table)), tuple):
        return table.get(age)
    if lines(source)[0][0] == "service":
        return table.get((life.service, age), table[None, age])
    column = max(entry for entry, _ in table if entry <= age - life.service)
    if life.service < select_periods(source)[column]:
        return table[column, column + life.service]
    return table[min(table)[0], age]


@functools.cache
def select_periods(source):
    """Returns the select period of each entry age: the years until its rates equal the first column's.

    The first entry age takes the select period of the second.
    """
    table = cells(source)
    first, *others = sorted({entry for entry, _ in table})
    periods = dict.fromkeys(others, 0)
    for (entry, age), q in sorted(table.items()):
        if q != table[first, age]:
            periods[entry] = age - entry + 1
    return {first: periods[others[0]]} | periods


def last_rate_before(spec, life, age):
    earlier = (rate(spec, life, younger) for younger in range(min(age - 1, OLDEST), -1, -1))
    return next((q for q in earlier if q is not None), None)


def blended_rate(parts, life, age, evaluate):
    total = 0.0
    for part in parts:
        q = rate(part["table"], life, age, evaluate)
        if q is None and (last_rate_before(part["table"], life, age) or 0) < 1:
            return None
        total += part["weight"] * (1 if q is None else min(q, 1))
    return total


def adjusted_rate(spec, life, age, evaluate):
    age -= spec.get("setback", 0)
    q = rate(spec["table"], life, age, evaluate)
    if q is None and spec.keys() & {"younger", "older"}:
        side = "younger" if last_rate_before(spec["table"], life, age) is None else "older"
        q = rate(spec[side], life, age) if side in spec else None
    if q is None:
        return None
    q *= spec.get("multiplier", 1)
    if "improvement" in spec:
        years = spec.get("projected_to", life.year) - spec["base_year"]
        q *= (1 - rate(spec["improvement"], life, age)) ** years
    return max(q, spec.get("minimum", 0))


def named_value(spec, life, age, *keys):
    """Returns the value of a table of `[tables]` at these keys.

    With no keys, the table is read at the exit that `life` and `age` describe.
    """
    keys = [math.floor(key) for key in keys]
    if isinstance(spec, dict) and "by_year" in spec:
        year, known = keys[0] if keys else life.year, [int(year) for year in spec["by_year"]]
        growth = (1 + spec.get("growth", 0)) ** max(year - max(known), 0)
        return band(spec["by_year"], max(year, min(known))) * growth
    # A single key stands for whichever of age and service the table goes by.
    age, service = (keys[0], keys[-1]) if keys else (age, life.service)
    return rate(spec, life._replace(service=service), age)
