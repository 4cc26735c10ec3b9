"""The report's language: its words, and how it writes numbers and dates."""

import datetime
import tomllib
from dataclasses import dataclass
from importlib import resources
from typing import Any

LANGUAGES = ("en", "id")
_MONTHS = "Januari Februari Maret April Mei Juni Juli Agustus September Oktober November Desember"


@dataclass(frozen=True)
class Figure:
    """A number that is not an amount. A share is shown in percent."""

    value: float
    decimals: int = 1
    is_share: bool = False


def share(value: float, decimals: int = 1) -> Figure:
    return Figure(value, decimals, is_share=True)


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

    def written(self, value: Any) -> str:
        """Amounts are to the cent while they are small."""
        if isinstance(value, datetime.date):
            return (
                str(value)
                if self.code == "en"
                else f"{value.day} {_MONTHS.split()[value.month - 1]} {value.year}"
            )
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
