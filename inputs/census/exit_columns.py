"""Finds the columns that say when and why a member left, and what was paid."""

from collections.abc import Iterator

from inputs.census import headers
from inputs.census.census_file import CensusFile
from inputs.errors import Answer, quoted, shown

_LEAVING = {"exit", "departure", "separation", "terminasi", "pemberhentian", "pengunduran", "diri", "mutasi"}
_REASON = {"alasan", "reason", "sebab", "penyebab"}
_SORT = {"type", "code", "tipe", "kategori", "category", "cause", "keterangan", "for"}
_PAID = {"paid", "dibayar", "dibayarkan", "pembayaran", "payment", "payout", "realisasi"}
_BENEFIT = {"pesangon", "manfaat", "benefit", "benefits", "severance", "lump", "sum", "sekaligus", "imbalan"}
# The other parts of a severance payment.
_PARTS = {"upmk", "uph", "up", "penghargaan", "penggantian", "pisah"}
_AMOUNT = {"amount", "jumlah", "nilai", "total", "uang", "yang", "rp", "idr", "on"}
_DAY = {"date", "tmt", "efektif", "effective", "last", "working", "day", "end", "terakhir", "hari", "pension"}


def meaning(header: str, lists_exits: bool) -> str | None:
    """Returns "exit_date", "exit_reason" or "exit_paid" if the header means one of them, and otherwise None.

    In a file that lists only exits, a header need not have a word for leaving.
    """
    words = headers.words(header)
    is_of_exit, other_words = lists_exits or bool(words & _LEAVING), words - _LEAVING
    if other_words <= _REASON | _SORT and (
        other_words & _REASON or (is_of_exit and (other_words - {"code", "keterangan"}))
    ):
        return "exit_reason"
    if words & _LEAVING and other_words <= _SORT and (other_words or "jenis" in header.lower()):
        return "exit_reason"
    if other_words <= _PAID | _BENEFIT | _AMOUNT and (
        (other_words & _PAID and (is_of_exit or other_words & _BENEFIT))
        or (lists_exits and other_words & _BENEFIT)
    ):
        return "exit_paid"
    return (
        "exit_date" if lists_exits and other_words <= _DAY and other_words & {"date", "tmt", "day"} else None
    )


def _hinted_column(header: str, lists_exits: bool) -> str | None:
    """Returns the column that a header hints at, by a looser test than `meaning`. It is used only to warn."""
    words = headers.words(header)
    if words & {"rehire", "rehired", "reinstated"} or (
        "hire" in words and words & {"re", "kembali", "ulang"}
    ):
        return None if lists_exits else "hire_date"
    if words & (_REASON | {"keterangan", "ket", "remarks"}):
        return "exit_reason"
    is_paid = words & (_PAID | _PARTS | {"pesangon"})
    return "exit_paid" if is_paid and not words & {"date", "pay", "total"} else None


def doubts(file: CensusFile, found: dict[str, str], unused: list[str]) -> Iterator[tuple[str, Answer | None]]:
    """Yields warnings of unread columns that may give what the exits lack, or show that a leaver returned."""
    for name in ("exit_reason", "exit_paid", "hire_date") if file.lists_exits or "exit_date" in found else ():
        hinted = [header for header in unused if _hinted_column(header, file.lists_exits) == name]
        if not hinted or (name == "exit_reason" and name in found):
            continue
        read = [found[part] for part in headers.parts_of(name, found)]
        # Amounts are added up, and of dates the first that is filled is taken.
        chosen = hinted[0] if name == "exit_reason" else [*hinted, *read]
        effect = ", so a member who came back is taken to have left" * (name == "hire_date")
        yield (
            f"{file.name}: {' and '.join(map(shown, hinted))} {'is' if len(hinted) == 1 else 'are'} not "
            f"used{effect}. For {name}, set [census] columns = {{ {name} = {quoted(chosen)} }}; or else "
            f"ignore = {quoted(hinted)}.",
            {("columns", name): chosen},
        )
