"""Brings together the rows of each joint status, wherever they lie in the census.

Joint rows are shuffled by a 128-bit hash of their joint_id. Each status is then sent back, as one record
for each pair of a row and one of its partners, to the parts that hold its rows.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from inputs import limits
from inputs.census.batch import Batch
from inputs.census.reader import Census, CensusPart
from inputs.settings.sections import Settings
from kernels import arrays
from kernels.arrays import Ints
from kernels.basis import layout
from kernels.basis.layout import Partner
from kernels.vector import registry
from valuation.basis.classes import Classes
from valuation.batch import shuffle
from valuation.batch.shuffle import Piece, Records
from valuation.pricing import lives, retirement
from valuation.pricing.lives import Members

ROWS_PER_BUCKET = 250_000
# A link holds a partner's life, and the number of the census row that it is sent to.
_RECORD = np.dtype(
    [("life", arrays.dtype_of(Partner)), ("row", "i8"), ("verdict", "i8"), ("hash", "u8"), ("check", "u8")]
)
SOUND, LONE, TOO_MANY, NOT_ACTIVE, PARTNER_REJECTED = range(5)
REJECTED_PARTNER = (
    "rejected partner",
    "another row of the joint status {} is rejected, and a status is rejected whole",
)
VERDICTS = {
    LONE: ("lone joint_id", "joint_id {} is on no other row; add the partner or clear it"),
    TOO_MANY: (
        "joint status too large",
        f"joint_id {{}} is on more rows than the limit of {limits.LIVES_IN_STATUS}",
    ),
    NOT_ACTIVE: (
        "common_age not defined",
        'the joint status {} has a member who is not active; use joint_convention = "exact"',
    ),
    PARTNER_REJECTED: REJECTED_PARTNER,
}


def scan(
    census: Census,
    part: CensusPart,
    settings: Settings,
    classes: Classes,
    buckets: int,
    folder: Path,
    share_in_memory: float,
) -> Piece:
    """Reads one part's joint rows, and returns them sorted into buckets by their joint_id.

    They go to a file in `folder` if they are more than `share_in_memory` of the part's rows.
    """
    batch = census.read_joint(part)
    rows = np.empty(0 if batch is None else len(batch), _RECORD)
    if batch is not None:
        values, ids = batch.values, batch.identities["joint_id"]
        with np.errstate(invalid="ignore"):
            retirement_age = np.nan_to_num(retirement.ages(batch, settings).on_the_day + 0.5).astype(int)
        life, class_numbers = rows["life"], classes.of(batch.texts)
        for name in ("status", "sex", "service"):
            life[name] = values[name]
        life["age"], life["membership"] = lives.valued_age(values["age"], settings), lives.membership(values)
        life["retirement_age"], life["class_number"] = (
            retirement_age,
            class_numbers if len(class_numbers) else 0,
        )
        rows["verdict"], rows["row"] = (
            batch.problems.bad * PARTNER_REJECTED,
            batch.identities["row"].to_numpy(),
        )
        rows["hash"], rows["check"] = ids.hash(1).to_numpy(), ids.hash(2).to_numpy()
        rows = rows[ids.is_not_null().to_numpy()] if ids.null_count() else rows
    spill = folder if len(rows) > share_in_memory * part.length else None
    return shuffle.scatter(rows, (rows["check"] % buckets).astype(np.int64), buckets, spill)


def _statuses(rows: Records) -> Ints:
    """Returns a number for each row, which is the same for all rows of one joint status."""
    keys = np.column_stack([rows["hash"], rows["check"]]).view(np.int64)
    numbers = np.empty(len(rows), np.int64)
    registry.number_all(registry.new_registry(len(rows) + 1, 2), keys, numbers)
    return numbers


def link(
    pieces: Sequence[Piece], bucket: int, first_rows: Sequence[int], common_age: bool, folder: Path | None
) -> Piece:
    """Returns the links of one bucket's joint statuses, in census order.

    The result has one bucket for each part of the census. `first_rows` has the first row of each part.
    """
    rows = shuffle.gather(pieces, bucket)
    status = _statuses(rows)
    sizes = np.bincount(status)
    firsts, order, place = np.cumsum(sizes) - sizes, np.argsort(status, kind="stable"), np.empty_like(status)
    place[order] = np.arange(len(rows))

    verdicts = np.zeros(len(firsts), np.int8)
    verdicts[status[rows["verdict"] > 0]] = PARTNER_REJECTED
    if common_age:
        verdicts[status[rows["life"]["status"] > layout.ACTIVE]] = NOT_ACTIVE
    verdicts[sizes > limits.LIVES_IN_STATUS] = TOO_MANY
    verdicts[sizes == 1] = LONE

    # A row's partners are the rows that follow it in its status, going round from the last to the first. A
    # row of an unsound status gets only one link, which carries the verdict.
    counts = np.where(verdicts == SOUND, sizes - 1, 1).take(status)
    owner = np.repeat(np.arange(len(rows)), counts)
    status = status.take(owner)
    onward = (place - np.cumsum(counts) + counts).take(owner) + np.arange(len(owner)) + 1
    onward -= sizes.take(status) * (onward >= (firsts + sizes).take(status))
    links, row = rows.take(order.take(onward)), rows["row"].take(owner)
    links["row"], links["verdict"] = row, verdicts.take(status)
    return shuffle.as_piece(links, np.r_[np.searchsorted(row, first_rows), len(links)], folder)


def links_of(pieces: Sequence[Piece], part: CensusPart) -> Records:
    """Returns the links that were sent to this part, in the order of its rows."""
    if not pieces:
        return np.zeros(0, _RECORD)
    links = shuffle.gather(pieces, part.number)
    return links.take(np.argsort(links["row"].copy(), kind="stable"))


def check(batch: Batch, links: Records, first_row: int) -> None:
    """Adds a problem to the batch for each row whose joint status cannot be valued."""
    unsound = links[links["verdict"] != SOUND]
    for verdict in np.unique(unsound["verdict"]).tolist():
        wrong = np.zeros(len(batch), bool)
        wrong[unsound["row"][unsound["verdict"] == verdict] - first_row] = True
        wrong &= ~batch.problems.bad if verdict == PARTNER_REJECTED else True
        kind, reason = VERDICTS[verdict]
        batch.problems.add(kind, wrong, reason, batch.identities["joint_id"])


def attach(members: Members, rows: np.ndarray, links: Records) -> Members:
    """Returns the members with their partners. `rows` has the members' census rows, in ascending order."""
    if not len(links) or not len(rows):
        return members
    unbroken = rows[-1] - rows[0] == len(rows) - 1
    places = np.clip(
        links["row"] - rows[0] if unbroken else np.searchsorted(rows, links["row"]), 0, len(rows) - 1
    )
    present = rows[places] == links["row"]
    links, places = (links, places) if present.all() else (links[present], places[present])
    first, count = np.zeros(len(rows), np.uint32), np.zeros(len(rows), np.int8)
    starts = np.flatnonzero(np.diff(places, prepend=-1))
    first[places[starts]], count[places[starts]] = starts, np.diff(starts, append=len(places))
    partners = np.ascontiguousarray(links["life"])
    if count.max(initial=0) > 1:
        # Sorted, so that a status has the same annuity cell and result in whatever order the census lists it.
        partners = partners[np.lexsort([*(partners[name] for name in Partner.__annotations__), places])]
    return members.replaced(first_partner=first, partner_count=count, partners=partners)
