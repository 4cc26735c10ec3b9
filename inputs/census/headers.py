"""What a census's headers mean."""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence

from inputs.errors import InputError, shown
from inputs.files.names import plain

# Add any new header to _FURTHER, which never takes a column that the settings already read.
ALIASES = {
    "member_id": (
        "id member member_no employee_id nip nik nopeg no_peserta nomor_peserta id_peserta no_pegawai "
        "id_pegawai id_karyawan"
    ),
    "sex": "gender jenis_kelamin kelamin jk l_p",
    "birth_date": "date_of_birth dob tanggal_lahir tgl_lahir",
    "age": "usia umur",
    "status": "status_peserta status_kepesertaan",
    "hire_date": (
        "date_of_hire tanggal_masuk tgl_masuk tanggal_masuk_kerja tanggal_mulai_kerja tgl_mulai_kerja"
    ),
    "service": "masa_kerja",
    "salary": "annual_salary gaji gaji_tahunan gaji_pokok upah phdp",
    "pension": "pensiun manfaat_pensiun",
    "join_date": "tanggal_kepesertaan tgl_kepesertaan",
    "membership": "masa_kepesertaan",
    "joint_id": "id_gabungan",
    "spouse_birth_date": "tanggal_lahir_pasangan tgl_lahir_pasangan",
    "spouse_age": "usia_pasangan umur_pasangan",
    "spouse_sex": "jenis_kelamin_pasangan",
    "married": "kawin menikah status_kawin status_perkawinan",
    "retirement_age": "usia_pensiun umur_pensiun",
    "retirement_date": "",
    "survivor_fraction": "",
    "guarantee_years": "",
    "pension_increase": "kenaikan_pensiun",
    "pension_start_date": "tanggal_mulai_pensiun tgl_mulai_pensiun",
    "paid_under": "",
    "contributions": "akumulasi_iuran",
    "past_pay": "",
    "fund": "",
    "count": "jumlah_peserta",
}
# Read only where no header above gives the same thing. Each is a set of the words that `words` gives.
_FURTHER = {
    "member_id": (
        "npk, nrp, npp, nik staff, nip staff, no staff, id staff, code staff, no induk, no induk staff"
    ),
    "sex": "sex staff, sex l p, sex m f, m f, p w",
    "birth_date": "birth date, birth date staff, ttl",
    "hire_date": "hire date, hire date staff, tmt, tmt hire, tmk",
    "service_months": "service months, masa months",
    "salary": (
        "gapok, pay, basic pay, yearly pay, yearly basic pay, pay pensionable, penghasilan basic pension"
    ),
    "pension": "mp, yearly pension, amount pension, uang pension, besar pension, manfaat yearly pension",
    "retirement_age": "normal pension age, pension age, nra, upn, bup, batas pension age",
    "exit_date": "exit date, tmt exit",
    "spouse_birth_date": "spouse birth date, spouse ttl",
    "spouse_age": "spouse age",
    "spouse_sex": "spouse sex",
    "married": "marital, marital status",
}
# No value depends on these directly. They check or complete another column, or describe an exit.
AIDS = ("exit_date", "service_months", "exit_reason", "exit_paid")
_WORDS = {
    "date": "tanggal tgl",
    "birth": "lahir lhr kelahiran born",
    "birth date": "dob birthdate birthday",
    "hire": "masuk mulai bergabung hired joining start employment",
    "exit": (
        "keluar berhenti mengundurkan resign resignation termination terminated leaving left phk "
        "meninggal wafat death"
    ),
    "spouse": "pasangan istri isteri suami wife husband partner",
    "staff": "karyawan pegawai peserta employee emp member",
    "no": "nomor number nr",
    "code": "kode",
    "sex": "kelamin jk gender",
    "age": "usia umur",
    "pay": "gaji upah salary wage wages",
    "basic": "pokok dasar base",
    "yearly": "annual tahunan setahun",
    "months": "bulan bln month",
    "pension": "pensiun retirement",
    "marital": "pernikahan perkawinan nikah kawin",
    "allowance": "tunjangan tunj tj tjg allowances",
    "": "of at s kerja bekerja jenis tempat tmp place dan and dd mm yy yyyy",
}
_WORD_FOR = {word: ours for ours, words in _WORDS.items() for word in words.split()}
_MEANING = {
    alias.replace("_", ""): name for name, aliases in ALIASES.items() for alias in [name, *aliases.split()]
}
_FURTHER_MEANING = {
    frozenset(phrase.split()): name for name, sets in _FURTHER.items() for phrase in sets.split(",")
}
_LONGEST = 1_000  # characters. A longer cell is a line that was split at the wrong separator.
_MONTHLY = re.compile(r"(^|_)(per_?)?(monthly|month|bulanan|sebulan|perbulan|bulan|bln)(?=_|$)")
_YEARLY = re.compile(r"(^|_)(annual|annum|yearly|tahunan|setahun|per_?(tahun|year))(?=_|$)")
_HARMLESS_UNIT = re.compile(r"(_(rp|idr|rupiah|in|dalam|dlm|(per_)?(tahun|thn|years?)))+$")
_SCALES = {
    10**6: re.compile(r"(^|_)(juta(an)?|jt|millions?|(rp_?)?000_000)(?=_|$)"),
    10**3: re.compile(r"(^|_)(ribu(an)?|rb|thousands?|(rp_?)?000s?|x_?1_?000)(?=_|$)"),
}


def is_monthly(header: str) -> bool:
    return bool(_MONTHLY.search(plain(header)))


def is_yearly(header: str) -> bool:
    return bool(_YEARLY.search(plain(header)) or re.search(r"_(tahun|thn|year)$", plain(header)))


def scale_of(text: str) -> int | None:
    """Returns 1,000 or 1,000,000 if the text says that amounts are in those units, and otherwise None.

    A figure such as 5.000 does not state a unit.
    """
    bare = plain(re.sub(r"(?<![x\d])(?<!x )[1-9][\d.,]*", "", text))
    return next((scale for scale, pattern in _SCALES.items() if pattern.search(bare)), None)


def words(header: str) -> frozenset[str]:
    """Returns a header's words, in English where they are known, and without filler words such as "of"."""
    return frozenset(" ".join(_WORD_FOR.get(word, word) for word in plain(header).split("_")).split())


def _without_units(header: str) -> str:
    bare = _MONTHLY.sub("", plain(header))
    for pattern in _SCALES.values():
        bare = pattern.sub("", bare)
    return _HARMLESS_UNIT.sub("", bare)


@functools.lru_cache(maxsize=1 << 15)
def meaning(header: str) -> str | None:
    """Returns the engine's column that a header names through `ALIASES`, or None."""
    name = _MEANING.get(_without_units(header).replace("_", ""))
    return name if name in ("salary", "pension") or not (is_monthly(header) or scale_of(header)) else None


def has_plain_units(header: str) -> bool:
    """Whether the header states no scale. The first release did not recognise one such as "Gaji (ribu)"."""
    return not (scale_of(header) or re.search(r"_(in|dalam|dlm)(_|$)", plain(header)))


@functools.lru_cache(maxsize=1 << 15)
def further_meaning(header: str) -> str | None:
    """Returns the engine's column that a less usual header names through `_FURTHER`, or None."""
    name = _FURTHER_MEANING.get(words(_without_units(header)))
    is_amount = name in ("salary", "pension")
    return name if is_amount or (name and not is_monthly(header)) else _FURTHER_MEANING.get(words(header))


def find(name: str, headers: Sequence[str], source: str) -> str | None:
    """Returns the header that equals `name`, apart from letter case and spacing, or None.

    Two are an error.
    """
    matches = [name] if name in headers else [header for header in headers if plain(header) == plain(name)]
    if len(matches) > 1 or (matches and headers.count(matches[0]) > 1):
        raise InputError(f"{source} has more than one column called {shown(name)}. Rename or remove one.")
    return matches[0] if matches else None


def listed(chosen: str | list[str] | None) -> list[str]:
    return [chosen] if isinstance(chosen, str) else chosen or []


def likely(names: Sequence[str], chosen: Mapping[str, str | list[str]]) -> list[str | None]:
    """Returns our name for each header, or None, before anything is known of the rest of the file."""
    mapped = {
        plain(header): name for name, chosen_headers in chosen.items() for header in listed(chosen_headers)
    }
    return [
        (mapped.get(plain(header)) or meaning(header) or further_meaning(header))
        if 0 < len(header) < _LONGEST
        else None
        for header in names
    ]


def parts_of(name: str, names: Iterable[str]) -> list[str]:
    """Returns the names of the columns that together give `name`: "salary", "salary+1" and so on."""
    return [part for part in names if part.partition("+")[0] == name]
