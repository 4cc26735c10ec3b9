"""What a table's headers, titles and keys say: an axis, a sex, a unit or a band of years."""

import math
import re

from inputs.files.names import plain

_KEYS = {
    "entry_age": "entry_age issue_age age_at_entry age_at_hire hire_age select_age usia_masuk",
    "age": "age x usia umur usia_x age_x umur_x attained_age usia_tahun age_years ages age_group age_band "
    "kelompok_usia exact_age x_usia x_age y alter",
    "service": (
        "service masa_kerja years_of_service year_of_service tenure yos completed_years_of_service "
        "service_years masa_kerja_tahun"
    ),
    "age_from": "age_from from_age usia_dari dari_usia",
    "age_to": "age_to to_age usia_sampai sampai_usia",
    "year": "year tahun",
    "term": (
        "term tenor maturity years jangka_waktu term_years tenor_tahun maturity_years tenor_years tenor_year"
    ),
    "path": "path scenario",
    "sex": "sex gender jenis_kelamin",
}
_KEY_OF = {alias: key for key, aliases in _KEYS.items() for alias in aliases.split()}
_SEX_WORDS = {
    "male": "male males men man m pria laki lakilaki männer hommes",
    "female": "female females women woman f wanita perempuan frauen femmes",
}
_SEX_OF = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
# After a number, as in "at 4 percent", these words give a rate and not the unit.
_A_RATE = re.compile(
    r"(\d|\b(one|two|three|four|five|six|seven|eight|nine|ten|half))[ -]*(%|per[ _]?cent|persen|pct)",
    re.IGNORECASE,
)
_PERCENT = re.compile(
    r"%|(?<![a-z])(per[ _]?cent(ages?)?|p(er|ro)sen(tase)?|pct)(?![a-z])|(per|x) ?100(?![\d.,])",
    re.IGNORECASE,
)
_PER_MILLE = r"‰|per[ _]?mil(?!lion)|per[ _]?(seribu|thousand)|\b[o0]/(oo|00)\b|10\^?[-⁻][3³]"
_THOUSAND = r"1[., ]?000(?![.,]?\d)"
_BANDS = {
    r"(?:≤|<=|up to|s\.?/?d\.?|sampai) ?(\d+)|(\d+) (?:and|or|&) (?:under|less|younger|below)": "to",
    r"(?:<|under|below|less than|younger than|di ?bawah|kurang dari) ?(\d+)": "below",
    r"(?:≥|>=) ?(\d+)|(\d+) ?(?:\+|(?:and|or|&) (?:over|more|older|above|up)|ke ?atas)": "from",
    r"(?:>|over|above|di ?atas|lebih dari) ?(\d+)": "above",
    r"(\d+) ?(?:-|–|to|s\.?/?d\.?|sampai) ?(\d+)": "between",
    r"(\d+)(?:[.,]0+)?": "at",
}
ULTIMATE = re.compile(r"(?i)\bult(imate)?\b")


def words(header: str) -> list[str]:
    return plain(header).split("_")


def key_named(header: str) -> str | None:
    """Returns the key that a header names, such as "age" or "service", or None if it names no key."""
    return (
        "entry_age"
        if "[x]" in header.replace(" ", "") and plain(header) == "x"
        else _KEY_OF.get(plain(header))
    )


def sex_named(text: str, letters: bool = True) -> str | None:
    """Returns "male" or "female" if the text names exactly one sex, and otherwise None.

    With `letters`, a lone "m" or "f" counts too, except in m(x), which is the central death rate.
    """
    letters &= words(text)[:2] != ["m", "x"]
    sexes = {_SEX_OF[word] for word in words(text) if word in _SEX_OF and (letters or len(word) > 1)}
    return sexes.pop() if len(sexes) == 1 else None


def unit_named(text: str, is_header: bool) -> str | None:
    """Returns "percent" or "per_mille" if the text states that unit, and otherwise None."""
    thousand = rf"(?<![\d.,]){_THOUSAND}" if is_header else rf"per {_THOUSAND}|1000 ?q"
    if re.search(f"{_PER_MILLE}|{thousand}", text, re.IGNORECASE):
        return "per_mille"
    return "percent" if _PERCENT.search(_A_RATE.sub("", text)) else None


def band(text: str) -> tuple[float, float] | None:
    """Returns the first and last whole year of a band such as "30", "≤ 20", "30 to 44" or "45+".

    An open band ends at infinity. Text that is not a band gives None.
    """
    bare = re.sub(r" ?\b(years?|yrs?|tahun|thn)\b", "", " ".join(text.lower().split()))
    for pattern, kind in _BANDS.items():
        if match := re.fullmatch(pattern, bare[:40]):
            numbers = [float(digits) for digits in match.groups() if digits]
            low, high = numbers[0], numbers[-1]
            ends = {
                "to": (0, high),
                "below": (0, high - 1),
                "from": (low, math.inf),
                "above": (low + 1, math.inf),
            }
            return ends.get(kind, (low, high))
    return None


def is_figure(text: str) -> bool:
    return bool(re.fullmatch(r"[-+−(]?[\d.,]*\d[\d.,]*(e[-+]?\d+)?\)? ?[%‰]?", text, re.IGNORECASE))
