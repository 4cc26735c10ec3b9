"""The census columns that the settings name."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

_BY_NAME = ("numbers", "optional_numbers", "texts", "dates", "classes")


@dataclass(frozen=True)
class Needs:
    """The columns that the settings name, by how they are read."""

    numbers: Sequence[str] = ()  # which every active member must have
    optional_numbers: Sequence[str] = ()
    texts: Sequence[str] = ()
    dates: Sequence[str] = ()
    classes: Sequence[
        str
    ] = ()  # the texts that choose tables. The other lives of a joint status need them too.
    labels: Sequence[str] = ()  # only carried over
    sex: bool = True
    pay: bool = True
    spouses: bool = False
    birth_month: bool = False  # an age cannot tell 29 February from 1 March

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.numbers, *self.optional_numbers, *self.texts, *self.dates]))

    def ways_of_using(self, name: str) -> set[str]:
        """Returns the names of the fields that list this column. A class counts as a text."""
        return {way for way in (*_BY_NAME, "labels") if name in getattr(self, way)} - {"classes"}

    def __or__(self, other: "Needs") -> "Needs":
        """Returns the needs of both together."""
        both: dict[str, Any] = {
            way: value or getattr(other, way)
            if isinstance(value, bool)
            else [*dict.fromkeys([*value, *getattr(other, way)])]
            for way, value in vars(self).items()
        }
        return Needs(**both)

    def renamed(self, new_name: Callable[[str], str]) -> "Needs":
        """Returns these needs with each column renamed. Labels keep their names, which head the results."""
        names: dict[str, Any] = {way: [*map(new_name, getattr(self, way))] for way in _BY_NAME}
        return dataclasses.replace(self, **names)
