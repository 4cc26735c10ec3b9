"""Matches a census's headers to the engine's column names."""

import difflib
import re
from collections.abc import Mapping, Sequence

from inputs.errors import InputError, Warnings, shown, suggestion
from inputs.files.names import plain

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
_MEANING = {
    alias.replace("_", ""): name for name, aliases in ALIASES.items() for alias in [name, *aliases.split()]
}
_MONTHLY = re.compile(r"(^|_)(per_?)?(monthly|month|bulanan|sebulan|bulan|bln)(?=_|$)")
_HARMLESS_UNIT = re.compile(r"(_(rp|idr|rupiah|(per_)?(tahun|thn|years?)))+$")


def is_monthly(header: str) -> bool:
    return bool(_MONTHLY.search(plain(header)))


def meaning(header: str) -> str | None:
    name = _MEANING.get(_HARMLESS_UNIT.sub("", _MONTHLY.sub("", plain(header))).replace("_", ""))
    return name if name in ("salary", "pension") or not is_monthly(header) else None


def find(name: str, headers: Sequence[str], source: str) -> str | None:
    """The header that is `name`, but for letter case and spacing."""
    matches = [name] if name in headers else [header for header in headers if plain(header) == plain(name)]
    if len(matches) > 1 or (matches and headers.count(matches[0]) > 1):
        raise InputError(f"{source} has more than one column called {shown(name)}. Rename or remove one.")
    return matches[0] if matches else None


def match(headers: Sequence[str], chosen: Mapping[str, str], source: str) -> dict[str, str]:
    """The file's header for each of our names that it has."""
    found = {}
    for name, wanted in chosen.items():
        header = find(wanted, headers, source)
        if header is None:
            raise InputError(
                f"{source} has no column {shown(wanted)}, which census.columns.{name} names. "
                f"{suggestion(wanted, headers)}"
            )
        found[name] = header
    free = [header for header in headers if header not in found.values()]
    for name in ALIASES:
        exact = None if name in found else find(name, free, source)
        candidates = (
            [exact] if exact else [header for header in free if name not in found and meaning(header) == name]
        )
        if len(candidates) > 1:
            raise InputError(
                f"{source}: the columns {' and '.join(map(shown, candidates))} could each be {name}. "
                f'Choose with [census] columns = {{ {name} = "{candidates[0]}" }}.'
            )
        if candidates:
            found[name] = candidates[0]
    return found


def warn_of_near_misses(
    unused: Sequence[str], found: Mapping[str, str], source: str, warnings: Warnings
) -> None:
    absent = [name for name in ALIASES if name not in found]
    for header in unused:
        for name in difflib.get_close_matches(plain(header), absent, n=1, cutoff=0.85):
            warnings.add(
                f"{source}: the column {shown(header)} is not used. "
                f'If it is {name}, set [census] columns = {{ {name} = "{header}" }}.'
            )
