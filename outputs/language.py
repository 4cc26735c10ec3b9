"""The report's language: its words, and how it writes numbers and dates."""

import datetime
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import Any

from outputs import messages

LANGUAGES = ("en", "id")
_MONTHS = {
    "en": "January February March April May June July August September October November December",
    "id": "Januari Februari Maret April Mei Juni Juli Agustus September Oktober November Desember",
}


@dataclass(frozen=True)
class Figure:
    """A number that is not an amount. A share is shown in percent."""

    value: float
    decimals: int = 1
    is_share: bool = False


def share(value: float, decimals: int = 1) -> Figure:
    return Figure(value, decimals, is_share=True)


def exact_share(value: float) -> Figure:
    """A rate that the user gave, with two decimals, or up to four if it has them."""
    return share(
        value, next((places for places in (2, 3) if abs(round(100 * value, places) - 100 * value) < 1e-9), 4)
    )


def in_years(value: float) -> Figure:
    """An age or a length of time. It has two decimals unless it is whole."""
    return Figure(value, 2 if value % 1 else 0)


class Language:
    def __init__(self, code: str) -> None:
        self.code, self.separators = code, ".," if code == "en" else ",."
        words = resources.files("outputs").joinpath(f"words_{code}.toml")
        self._words: dict[str, str] | None = None if code == "en" else tomllib.loads(words.read_text("utf-8"))

    def __call__(self, text: str, /, **values: Any) -> str:
        """Our own English, with these values in its braces."""
        worded = text if self._words is None or not text else self._words[text]
        return worded.format_map({name: self.written(value) for name, value in values.items()})

    def if_ours(self, text: str) -> str:
        """For a name that may be the user's, which stays as it is."""
        return (self._words or {}).get(text, text)

    def message(self, text: str) -> str:
        """A message that a run stored, such as a warning, in this language."""
        return text if self.code == "en" else messages.in_indonesian(text)

    def wording(self, given: str | Mapping[str, str] | None) -> str:
        """The user's text in this language, or else in the other."""
        if given is None or isinstance(given, str):
            return given or ""
        return given.get(self.code) or next(iter(given.values()), "")

    def day_of_year(self, month: int, day: int) -> str:
        return f"{day} {_MONTHS[self.code].split()[month - 1]}"

    def written(self, value: Any) -> str:
        """Amounts are to the cent while they are small."""
        if isinstance(value, datetime.date):
            return f"{self.day_of_year(value.month, value.day)} {value.year}"
        if isinstance(value, float):
            value = Figure(value, 2 * (0 < abs(round(value, 2)) < 1000))
        if isinstance(value, int):
            value = Figure(value, 0)
        if not isinstance(value, Figure):
            return "" if value is None else str(value)
        number = round(value.value * (100 if value.is_share else 1), value.decimals) + 0
        return f"{number:,.{value.decimals}f}{'%' * value.is_share}".translate(
            str.maketrans(".,", self.separators)
        )
