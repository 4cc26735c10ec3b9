"""Reads why a member has left from the words of a personnel system, where those words leave no doubt."""

import re

from inputs.census.cells import LEFT
from inputs.files.names import plain

UNKNOWN = "unknown"
# "PHK", "diberhentikan" and "terminated" are not here. In law they cover resigning, retiring and dying too.
_PHRASES = {
    "death": "death, died, dead, deceased, passed away, death in service, meninggal, meninggal dunia, wafat, "
    "tewas, mati, kematian, alm, almarhum, almarhumah",
    "withdrawal": "withdrawal, withdrawn, withdrew, resign, resigned, resignation, quit, voluntary, "
    "mengundurkan diri, mengundur diri, pengunduran diri, undur diri, permintaan sendiri, aps, mangkir, "
    "absconded, job abandonment, dismissed, dismissal, fired, misconduct, gross misconduct, dipecat, "
    "pemecatan, pelanggaran, pelanggaran berat, kesalahan berat, indisipliner, tidak hormat, ptdh, "
    "habis kontrak, kontrak berakhir, berakhirnya kontrak, akhir kontrak, kontrak selesai, end contract, "
    "contract ended, contract expired, contract not renewed, failed probation, tidak lulus percobaan, "
    "tidak lulus probation",
    "disability": "disability, disabled, ill health, incapacity, disability retirement, "
    "ill health retirement, medical retirement, total permanent disability, permanent disability, cacat, "
    "cacat tetap, cacat total, cacat total tetap, pensiun cacat, sakit berkepanjangan, uzur",
    "retirement": "retirement, retired, retire, normal retirement, early retirement, late retirement, "
    "age retirement, pensiun, pensiun normal, pensiun dini, pensiun dipercepat, usia pensiun, "
    "usia pensiun normal, batas usia pensiun, bup, purna tugas, purnatugas, purna bakti, purnabakti",
    "redundancy": "redundancy, redundant, layoff, lay off, laid off, retrenchment, retrenched, "
    "restructuring, downsizing, reduction in force, rif, position eliminated, voluntary redundancy, "
    "efisiensi, restrukturisasi, perampingan, rasionalisasi, pengurangan, reorganisasi, pailit, tutup",
    "transfer": "transfer, transferred, transfer out, transferred out, intercompany transfer, mutasi, "
    "mutasi antar, dimutasi, dialihkan, pengalihan, pengalihan dana",
    UNKNOWN: "unknown, other, others, lainnya, lain, tidak diketahui",
}
# These say that employment ended, or only join other words.
_FILLER_WORDS = (
    "phk berhenti diberhentikan pemberhentian keluar termination terminated left karena atas dengan akibat "
    "mencapai memasuki masa karyawan pegawai peserta perusahaan of due to by on made employee"
)
# In a remark, these say that the exit has not happened, or that a retirement may be on disability.
_UNDONE = "batal dibatalkan ditolak ditunda belum rencana jadi cancelled canceled rescinded rejected pending"
_ILL = "sakit kesehatan medis ill illness health medical"
_REMARK = re.compile(r"\s[-–—]\s|[:;,(/]")


def _words(text: str) -> frozenset[str]:
    """Returns the words that can tell a reason.

    Filler words, and the number in "01 - Resign", are dropped.
    """
    return frozenset(word for word in plain(text).split("_") if word.isalpha()) - {*_FILLER_WORDS.split()}


_REASON_OF = {_words(phrase): reason for reason, phrases in _PHRASES.items() for phrase in phrases.split(",")}


def reason_of(text: str) -> str | None:
    """Returns the reason for leaving that the text gives, or None if its words do not settle it.

    A remark may follow the reason, unless it names another reason. One word within a sentence is not enough:
    "orang tua meninggal" (a parent has died) is not the member's own death.
    """
    if whole := _REASON_OF.get(_words(text)):
        return whole
    first, *remarks = [*filter(None, map(_words, _REMARK.split(text)))] or [frozenset()]
    named = {reason for words, reason in _REASON_OF.items() if any(words <= remark for remark in remarks)}
    reason = _REASON_OF.get(first)
    doubtful_words = {*_UNDONE.split(), *(_ILL.split() if reason == "retirement" else ())}
    if any(doubtful_words & remark for remark in remarks):
        return None
    return reason if named <= {reason, UNKNOWN} else None


def says_left(status: str) -> bool:
    """Whether a status that is not one of ours is a word for having left."""
    return plain(status) in LEFT or reason_of(status) not in (None, UNKNOWN)
