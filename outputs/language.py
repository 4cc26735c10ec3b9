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
    """Returns a rate that the user gave, as a percentage with two decimals, or up to four if it has them."""
    return share(
        value, next((places for places in (2, 3) if abs(round(100 * value, places) - 100 * value) < 1e-9), 4)
    )


def in_years(value: float) -> Figure:
    """Returns an age or a length of time as a figure, with two decimals unless it is whole."""
    return Figure(value, 2 if value % 1 else 0)


class Language:
    def __init__(self, code: str) -> None:
        self.code, self.separators = code, ".," if code == "en" else ",."
        words = resources.files("outputs").joinpath(f"words_{code}.toml")
        self._words: dict[str, str] | None = None if code == "en" else tomllib.loads(words.read_text("utf-8"))

    def __call__(self, text: str, /, **values: Any) -> str:
        """Returns one of the report's English texts in this language, with these values in its braces."""
        worded = text if self._words is None or not text else self._words[text]
        return worded.format_map({name: self.written(value) for name, value in values.items()})

    def translate_if_known(self, text: str) -> str:
        """Returns a name in this language if it is one of the report's words.

        A user's name stays as it is.
        """
        return (self._words or {}).get(text, text)

    def message(self, text: str) -> str:
        """Returns a message that a run stored, such as a warning, in this language."""
        return text if self.code == "en" else messages.in_indonesian(text)

    def wording(self, text: str | Mapping[str, str] | None) -> str:
        """Returns the user's text in this language, or in the other language if it is given only in that."""
        if text is None or isinstance(text, str):
            return text or ""
        return text.get(self.code) or next(iter(text.values()), "")

    def day_of_year(self, month: int, day: int) -> str:
        return f"{day} {_MONTHS[self.code].split()[month - 1]}"

    def written(self, value: Any) -> str:
        """Returns a date or a number as this language writes it. Amounts under 1,000 have two decimals."""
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
