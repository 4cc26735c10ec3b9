"""The rows that cannot be valued, over a whole census."""

import bisect
import io
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from inputs.census import cures
from inputs.census.problems import SCHEMA
from inputs.census.reader import Census
from inputs.errors import InputError, error_entry

_EXAMPLES = 3
_MOST_SORTED = 1_000_000  # with more faults than this, each batch's are listed on their own


def _packed(problems: pl.DataFrame) -> bytes:
    content = io.BytesIO()
    problems.write_parquet(content, compression="zstd", statistics=False)
    return content.getvalue()


def _worded(place: str, member: str | None, reason: str) -> str:
    return f"{place}{f' (member {member[:60]})' if member else ''}: {reason}."


@dataclass(frozen=True)
class _Entries:
    """Every fault as an entry of `InputError.errors`. The faults stay compressed until they are asked for."""

    batches: list[bytes]
    faults: int
    spans: list[tuple[str, int]]  # each file's name and rows

    def __iter__(self) -> Iterator[dict[str, Any]]:
        rows_before = [0, *itertools.accumulate(rows for _, rows in self.spans)]
        for batches in [self.batches] if self.faults <= _MOST_SORTED else ([batch] for batch in self.batches):
            problems = pl.concat(map(pl.read_parquet, batches)).sort("row", maintain_order=True)
            for row, member, _, kind, reason in problems.iter_rows():
                number = bisect.bisect_left(rows_before, row) - 1
                file, row = self.spans[number][0], row - rows_before[number]
                message = _worded(f"{file}, row {row:,}", member, reason)
                yield error_entry(kind, message, reason=reason, file=file, row=row, member_id=member)


class Rejects:
    """The faults in a census's rows.

    Without `keep_all`, `problems` gives only the first examples of each kind of fault. Every fault is still
    kept in compressed form, so that `--json` can list them all.
    """

    def __init__(self, keep_all: bool) -> None:
        self._keep_all = keep_all
        self._frames = [pl.DataFrame(schema=SCHEMA)]
        self._packed: list[bytes] = []
        self.counts: Counter[str] = Counter()

    def add(self, problems: pl.DataFrame) -> None:
        if len(problems):
            self.counts.update(dict(problems["kind"].value_counts().rows()))
            if not self._keep_all:
                self._packed.append(_packed(problems))
                problems = problems.filter(pl.int_range(pl.len()).over("kind") < _EXAMPLES)
            self._frames.append(problems)

    def problems(self) -> pl.DataFrame:
        return pl.concat(self._frames).sort("row", maintain_order=True)

    def by_row(self) -> pl.DataFrame:
        return (
            self.problems()
            .group_by("row", maintain_order=True)
            .agg(pl.col("member_id").first(), pl.col("reason").str.join("; "))
        )

    def only_in_scenarios(self) -> int:
        """Returns the number of rejected rows whose faults are all in scenarios."""
        in_scenario = pl.col("reason").str.contains("in the scenario ", literal=True).all()
        return int(self.problems().group_by("row").agg(in_scenario)["reason"].sum()) if self.counts else 0

    def error(self, census: Census, cure: str) -> InputError:
        """Returns an error that counts each kind of fault, gives its first examples, and ends with `cure`."""
        problems, lines = self.problems(), []
        for kind in problems["kind"].unique(maintain_order=True):
            count = self.counts[kind]
            lines.append(f"{kind}: {count:,} row{'s' * (count > 1)}")
            for row, member, _, _, reason in problems.filter(kind=kind).head(_EXAMPLES).rows():
                lines.append(f"  {_worded(census.place(row), member, reason)}")
        lines += [message for message, _ in cures.advice_for(census, self.counts)]
        batches = [*map(_packed, self._frames)] if self._keep_all else self._packed
        entries = _Entries(
            batches, self.counts.total(), [span for file in census.files for span in file.spans]
        )
        return InputError("\n".join([*lines, cure]), errors=entries)
