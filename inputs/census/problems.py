"""What is wrong with rows of a census."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from inputs.errors import shown
from inputs.files import dates
from inputs.files.workbook import ERROR

SCHEMA = pl.Schema(
    {"row": pl.Int64, "member_id": pl.String, "joint_id": pl.String, "kind": pl.String, "reason": pl.String}
)


def label_of(name: str) -> str:
    """Returns a column's name as the settings write it, without the prefix "own " or a suffix like "+1"."""
    return re.sub(r"^own |\+\d+$", "", name)


class Problems:
    """Collects the faults of one batch. A fault has a kind, and a reason that describes it for one row."""

    def __init__(
        self,
        identities: pl.DataFrame,
        written: Mapping[str, pl.Series],
        headers: Mapping[str, str] | None = None,
    ) -> None:
        """`identities` has row, member_id and joint_id. `written` has the cells as the file gives them.

        `written` and `headers` go by our names for the columns.
        """
        self._identities, self._written, self.headers = identities, written, headers or {}
        self._faults: list[pl.DataFrame] = []
        self._unread: dict[str, NDArray[np.bool_]] = {}
        self.bad = np.zeros(len(identities), dtype=bool)
        self._suffix = ""

    @contextlib.contextmanager
    def within(self, valuation: str) -> Iterator[None]:
        """Each reason that is added meanwhile ends by naming this valuation, such as a scenario."""
        self._suffix = f" (in {valuation})"
        try:
            yield
        finally:
            self._suffix = ""

    def add(self, kind: str, wrong: NDArray[np.bool_], reason: str, *details: str | pl.Series) -> None:
        """Records a fault for the rows that `wrong` marks.

        Each {} in `reason` takes a detail, which is a series or the name of a column whose written cell is
        shown.
        """
        if not wrong.any():
            return
        self.bad |= wrong
        cells = [self._written[detail] if isinstance(detail, str) else detail for detail in details]
        texts = [pl.lit(_as_text(column.filter(wrong))) for column in cells]
        worded: Any = pl.format(reason, *texts) if texts else pl.lit(reason)
        worded += self._in_which_columns(reason, [detail for detail in details if isinstance(detail, str)])
        worded += self._suffix
        self._faults.append(self._identities.filter(wrong).with_columns(kind=pl.lit(kind), reason=worded))

    def _in_which_columns(self, reason: str, names: Sequence[str]) -> str:
        """Returns a note of the file's headers for the columns that a reason shows or begins with.

        The note is empty if those headers are the same as our names.
        """
        first = reason.split(" ", 3)
        names = names or (first[:3:2] if first[1:2] == ["or"] else first[:1])
        headers = [
            self.headers[name] for name in names if self.headers.get(name, label_of(name)) != label_of(name)
        ]
        return f" (column {' / '.join(map(shown, headers))})" if headers else ""

    def unreadable(self, name: str, wrong: NDArray[np.bool_], expected: str) -> None:
        self.mark_reported(name, wrong)
        label = label_of(name).replace("{", "").replace("}", "")
        self.add(f"unreadable {label_of(name)}", wrong, f"{label} '{{}}' is not {expected}", name)

    def refuse_errors(self, name: str, text: pl.Series) -> None:
        """Reports each cell that shows a spreadsheet's error, such as #REF!, as unreadable."""
        if str(text.min()) < "$":  # every error begins with #, so most columns need no search
            self.unreadable(name, text.str.contains(ERROR).fill_null(False).to_numpy(), "a value")

    def mark_reported(self, name: str, rows: NDArray[np.bool_]) -> None:
        """Marks cells that have a problem already, so that they are not also reported as missing."""
        self._unread[name.partition("+")[0]] = self.unread(name.partition("+")[0]) | rows

    def unread(self, name: str) -> NDArray[np.bool_]:
        """Returns the mask of the column's cells that are unreadable or excused."""
        return self._unread.get(name, np.zeros_like(self.bad))

    def missing(self, names: tuple[str, ...], wrong: NDArray[np.bool_], needed_by: str) -> None:
        if not wrong.any():
            return
        for name in names:
            wrong = wrong & ~self.unread(name)
        labels = [*map(label_of, names)]
        self.add(f"missing {labels[0]}", wrong, f"{' or '.join(labels)} is missing, and {needed_by} needs it")

    def replace(self, rows: NDArray[np.bool_], others: "Problems") -> None:
        """Forgets the faults of these rows so far, and adds all the faults of `others`."""
        if (rows & self.bad).any():
            excused = self._identities["row"].filter(rows).implode()
            self._faults = [faults.filter(~pl.col("row").is_in(excused)) for faults in self._faults]
        self._faults += others._faults
        self.bad = (self.bad & ~rows) | others.bad

    def frame(self) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema=SCHEMA), *self._faults])


def _as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
        return pl.Series([str(column.dtype)] * len(column))
    if column.dtype == pl.Date:
        column = dates.printable(column)
    return column.cast(pl.String, strict=False).str.slice(0, 60).str.replace_all(r"\p{Cc}", " ").fill_null("")
