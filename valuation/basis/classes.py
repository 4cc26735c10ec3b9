"""The classes of members: each combination of the values that choose a table."""

import itertools
import math
from collections.abc import Collection, Mapping

import numpy as np
import polars as pl

from inputs import limits
from inputs.errors import InputError
from inputs.settings.sections import Assumptions, Settings
from inputs.settings.table_forms import TableSpec, nested_tables
from kernels.arrays import Ints, Shorts

_NOT_TABLES = ("interest", "indices", "exit_timing")


def tables_in(settings: Settings) -> dict[str, TableSpec]:
    """Returns every setting that is written as a nested table, by its place in the settings."""
    assumed = {name: getattr(settings.assumptions, name) for name in Assumptions.model_fields}
    specs = {f"assumptions.{name}": spec for name, spec in assumed.items() if name not in _NOT_TABLES}
    specs |= {f"solvency.{name}": spec for name, spec in settings.solvency if name not in _NOT_TABLES}
    specs |= {f"tables.{name}": spec for name, spec in settings.tables.items()} | settings.plan.own_tables
    return {place: spec for place, spec in specs.items() if isinstance(spec, dict)}


def columns_of(spec: TableSpec) -> list[str]:
    """Returns the census columns by which a table, or any table within it, chooses its cases."""
    return list(
        dict.fromkeys(part["by"] for part in nested_tables(spec) if isinstance(part, dict) and "by" in part)
    )


class Classes:
    """Numbers the classes. `cases` has every class's value in each column that chooses a table."""

    def __init__(self, settings: Settings, source: str) -> None:
        self.places: dict[str, str] = {}  # where each column is first named
        self.optional: dict[
            tuple[str, str], str
        ] = {}  # where each (column, case) beside an `otherwise` is named
        values: dict[str, dict[str, None]] = {}
        for place, spec in tables_in(settings).items():
            for part in nested_tables(spec):
                if isinstance(part, dict) and "by" in part:
                    self.places.setdefault(part["by"], place)
                    values.setdefault(part["by"], {}).update(dict.fromkeys(part["cases"]))
                    if "otherwise" in part:
                        self.optional |= {(part["by"], case): place for case in part["cases"]}
        # None stands for every other value.
        self._values: dict[str, list[str | None]] = {
            column: [*cases, None] for column, cases in values.items()
        }
        if math.prod(map(len, self._values.values())) > limits.CLASSES:
            raise InputError(
                f"{source}: the cases of {', '.join(values)} combine into more than the limit of "
                f"{limits.CLASSES:,} classes. Choose tables by one census column that names each combination."
            )
        self.cases = [
            dict(zip(values, combination, strict=True))
            for combination in itertools.product(*self._values.values())
        ]

    def grouped_by(self, columns: Collection[str]) -> list[tuple[dict[str, str | None], Ints]]:
        """Returns each combination of values in these columns, with the classes that have it."""
        names = [name for name in self._values if name in columns]
        places = np.arange(len(self.cases)).reshape([*map(len, self._values.values())])
        places = np.moveaxis(places, [[*self._values].index(name) for name in names], range(len(names)))
        cases = [
            dict(zip(names, combination, strict=True))
            for combination in itertools.product(*map(self._values.__getitem__, names))
        ]
        return [*zip(cases, places.reshape(len(cases), -1), strict=True)]

    def of(self, texts: Mapping[str, pl.Series]) -> Shorts:
        """Returns each row's class, as its place in `cases`. It is empty if no table goes by class."""
        numbers = np.empty(0, np.int16)
        for column, values in self._values.items():
            cases = {value: place for place, value in enumerate(values[:-1])}
            case_numbers = (
                texts[column].replace_strict(cases, default=len(cases), return_dtype=pl.Int16).to_numpy()
            )
            numbers = numbers * np.int16(len(values)) + case_numbers if len(numbers) else case_numbers
        return numbers
