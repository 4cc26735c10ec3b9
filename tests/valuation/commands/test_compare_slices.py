"""`compare` works through the members in slices. Here they are so short that a small fund has several."""

import datetime
import pickle
import shutil
import stat
import tempfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from tests.support import PENSION, ROOT, census, changed, cli, close, config, fund
from valuation.gain_and_loss import basis_steps
from valuation.runs import matching, opening, slices

GROUPED = config(output={"group_by": ["unit"]})


@pytest.fixture(autouse=True)
def _short_slices(monkeypatch):
    monkeypatch.setattr(slices, "SLICE_ROWS", 7)


def shuffled(members):
    return members.sample(fraction=1, shuffle=True, seed=1)


def censuses():
    """Returns an earlier and a later census, between which ten members leave and five join.

    The others come in a different order, with new pay, partners and units.
    """
    every = fund(45).with_columns(count=pl.int_range(pl.len()) % 3 + 1.0)

    def paired(members):
        row = pl.int_range(pl.len())
        return members.with_columns(joint_id=pl.when(row % 20 < 4).then((row % 20).cast(pl.String)))

    earlier, later = paired(every.head(40)), paired(shuffled(every.tail(35)))
    return earlier, later.with_columns(pl.col("salary") * 1.1, pl.col("unit").reverse())


def compared(folder, before, after, settings, new_settings=None, **options):
    runs = (
        valuation.value(before, settings, out=folder / "before"),
        valuation.value(after, new_settings or settings, out=folder / "after", **options),
    )
    return *runs, valuation.compare(folder / "before", folder / "after", out=folder / "after")


def by_id(frame, name="al"):
    return dict(frame.select("member_id", name).rows())


def lines_of(frame):
    return dict(frame.select("line", "amount").rows())


def test_each_member_has_the_lines_that_separate_runs_give(tmp_path):
    earlier, later = censuses()
    first, second, comparison = compared(
        tmp_path, earlier, later, GROUPED, changed(GROUPED, assumptions={"interest": 0.06})
    )
    opening, closing = by_id(first.members), by_id(second.members)
    old_pay = later.update(earlier.select("member_id", "salary"), on="member_id")
    old_basis, as_expected = (by_id(valuation.value(rows, GROUPED).members) for rows in (later, old_pay))
    stay, left = (
        opening.keys() & closing.keys(),
        [member_id for member_id in opening if member_id not in closing],
    )
    expected = {
        "opening": opening,
        "correction": {},
        "joiners": {member_id: closing[member_id] for member_id in closing.keys() - stay},
        "leavers": {member_id: -opening[member_id] for member_id in left},
        "assumptions": {member_id: closing[member_id] - old_basis[member_id] for member_id in stay},
        "pay_experience": {member_id: old_basis[member_id] - as_expected[member_id] for member_id in stay},
        "other": {member_id: as_expected[member_id] - opening[member_id] for member_id in stay},
        "closing": closing,
    }
    members = pl.read_parquet(tmp_path / "after" / "movement_members.parquet")
    assert [*members["member_id"]] == [*closing, *left]
    for line, amounts in expected.items():
        assert [*members[line]] == close(
            [amounts.get(member_id, 0) for member_id in members["member_id"]], abs=1e-4
        )
        assert lines_of(comparison.movement)[line] == close(sum(amounts.values()), abs=1e-3)

    both = earlier.join(later, "member_id", "full", suffix=" now").with_columns(
        pl.col("status", "status now").fill_null("none"), count=pl.coalesce("count now", "count")
    )
    heads = both.group_by("status", "status now").agg(pl.col("count").sum())
    assert comparison.movement_statuses.drop(pl.selectors.date()).rows() == sorted(heads.rows())

    then, now = by_id(earlier, "unit"), by_id(earlier, "unit") | by_id(later, "unit")
    for unit in ("north", "south"):
        lines = lines_of(comparison.disclosure_groups.filter(unit=unit, section="obligation"))
        assert [lines["opening"], lines["opening"] + lines["transfers"], lines["closing"]] == close(
            [
                sum(al for member_id, al in run.items() if units[member_id] == unit)
                for run, units in ((opening, then), (opening, now), (closing, now))
            ]
        )


def test_leavers_have_no_group_if_the_earlier_run_has_none(tmp_path):
    earlier, later = censuses()
    first, _, comparison = compared(tmp_path, earlier, later, config(), GROUPED)
    units = first.members.join(later.select("member_id", "unit"), "member_id", "left")
    opening = comparison.disclosure_groups.filter(section="obligation", line="opening")
    assert by_unit(opening, "amount") == close(by_unit(units, "al"))


def by_unit(frame, name):
    return dict(frame.group_by("unit").agg(pl.col(name).sum()).rows())


def test_the_single_discount_rate_is_the_whole_funds(tmp_path):
    settings = config(assumptions={"interest": {"spot": [0.03, 0.04, 0.05, 0.06, 0.07, 0.08]}})
    accounts = valuation.value(fund(30), changed(settings, output={"ias19": True})).ias19
    comparison = compared(tmp_path, fund(30), shuffled(fund(30)), settings, date="2027-12-31")[2]
    assert 100 * lines_of(comparison.disclosure_details)["discount_rate"] == close(
        accounts.filter(item="single equivalent discount rate, %")["value"].item()
    )


@pytest.mark.parametrize("release", ["release-0.2", "release-0.2-steps"])
def test_an_earlier_releases_members_are_corrected_one_by_one(release, tmp_path, monkeypatch):
    """The second takes columns from the later run."""
    monkeypatch.setattr(slices, "SLICE_ROWS", 2)
    stored = ROOT / "tests" / "stored" / release
    members = pl.read_csv(stored / "census.csv", infer_schema=False).reverse()
    today = by_id(valuation.value(members, stored / "valuation.toml", out=tmp_path).members)
    then = by_id(pl.read_parquet(stored / "results" / "members.parquet"))
    moved = valuation.compare(stored / "results", tmp_path).movement_members
    assert by_id(moved, "correction") == close(
        {member_id: today[member_id] - then[member_id] for member_id in today}, abs=1e-4
    )


def test_a_pooled_rate_that_is_found_again_is_the_whole_funds(tmp_path, monkeypatch):
    monkeypatch.setattr("valuation.runs.stored.Stored.is_current", False)
    settings = config(funding={"method": "aggregate", "assets": 2e9})
    moved = compared(tmp_path, *censuses(), settings)[2].movement_members
    assert [*moved["correction"]] == close([0] * len(moved), abs=1e-4)


def test_members_keep_a_column_that_only_the_old_plan_reads(tmp_path):
    members = fund(20).with_columns(bonus=pl.int_range(pl.len()) * 1e5)
    old = config(PENSION | {"amount": f"{PENSION['amount']} + bonus"})
    first, second, comparison = compared(tmp_path, members, shuffled(members).drop("bonus"), old, config())
    opening, closing = by_id(first.members), by_id(second.members)
    assert by_id(comparison.movement_members, "plan") == close(
        {member_id: closing[member_id] - opening[member_id] for member_id in closing}, abs=1e-4
    )


def test_the_later_status_of_each_member_decides_who_was_expected_to_retire(tmp_path):
    born = {"birth_date": datetime.date(1971, 12, 31)}
    earlier = census(*[born] * 16).drop("age")
    retires = pl.int_range(pl.len()) % 3 == 0
    later = earlier.with_columns(
        status=pl.when(retires).then(pl.lit("pensioner")).otherwise(pl.lit("active")), pension=1.0
    )
    settings = config({"name": "sum", "form": "lump_sum", "amount": "1000"}, assumptions={"mortality": 0})
    moved = compared(tmp_path, earlier, shuffled(later), settings, date="2027-12-31")[2].movement_members
    assert [*moved["benefit_payments"]] == close(-1000.0 * (moved["new_status"] == "pensioner"))


@pytest.mark.parametrize("empty", ["before", "after"])
def test_a_run_with_no_members(empty, tmp_path):
    members = {"before": fund(14), "after": fund(14), empty: fund(14).clear()}
    first, second, comparison = compared(tmp_path, *members.values(), GROUPED)
    lines = lines_of(comparison.movement)
    assert (-lines["leavers"], lines["joiners"]) == close(
        [run.members["al"].sum() for run in (first, second)]
    )
    assert len(comparison.movement_members) == 14


@pytest.mark.parametrize("out", [None, "out"])
def test_temporary_files_are_private_and_go_even_after_a_failure(out, tmp_path, monkeypatch):
    valuation.value(fund(20), config(), out=tmp_path / "run")
    # Compiling makes a folder for kernels in the temporary folder, so that is done first.
    valuation.compare(tmp_path / "run", tmp_path / "run")
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    published, out = {*tmp_path.rglob("*")}, out and tmp_path / out

    def fail(*_):
        files = [
            path for path in {*tmp_path.rglob("*")} - published if path.is_file() and path.stat().st_size
        ]
        assert files
        for path in files:
            folders = [folder for folder in path.parents if tmp_path in folder.parents]
            assert any(stat.S_IMODE(folder.stat().st_mode) == 0o700 for folder in folders)
        raise OSError("The disk is full.")

    with monkeypatch.context() as broken, pytest.raises(OSError, match="The disk is full"):
        broken.setattr(basis_steps.Steps, "changes", fail)
        valuation.compare(tmp_path / "run", tmp_path / "run", out=out)
    assert {*tmp_path.rglob("*")} == published
    valuation.compare(tmp_path / "run", tmp_path / "run", out=out)
    assert all(path.suffix == ".parquet" for path in {*tmp_path.rglob("*")} - published - {out})


def test_a_run_that_is_replaced_between_two_slices_is_refused(tmp_path, monkeypatch):
    for name, size in (("before", 20), ("after", 20), ("next", 9)):
        valuation.value(fund(size), config(), out=tmp_path / name)
    match = matching.matched

    def replace_after_matching(*arguments):
        matches = match(*arguments)
        shutil.copytree(tmp_path / "next", tmp_path / "after", dirs_exist_ok=True)
        return matches

    monkeypatch.setattr(matching, "matched", replace_after_matching)
    with pytest.raises(valuation.InputError, match="Another run published"):
        valuation.compare(tmp_path / "before", tmp_path / "after")


def test_an_id_that_looks_like_a_rounded_number_is_valued_like_any_other(tmp_path):
    census({}, {"member_id": "1E+5"}).write_parquet(path := tmp_path / "census.parquet")
    costs = compared(tmp_path, path, path, config(), date="2027-12-31")[2].movement_members["normal_cost"]
    assert costs[1] == costs[0] > 0


def test_a_comparison_keeps_its_members_when_another_replaces_the_file(tmp_path):
    first = compared(tmp_path, fund(10), fund(20), config())[2]
    expected = valuation.compare(tmp_path / "before", tmp_path / "after").movement_members
    valuation.compare(tmp_path / "after", tmp_path / "after", out=tmp_path / "after")
    for comparison in (pickle.loads(pickle.dumps(first)), first):
        assert_frame_equal(comparison.movement_members, expected, check_exact=True)


@pytest.mark.parametrize(
    ("name", "rows", "message"),
    [("members", [0, 0, 2], "has the member 'm0' twice"), ("member_terms", [0, 2], "but 2 in member_terms")],
)
def test_stored_rows_that_were_edited_are_refused(name, rows, message, tmp_path):
    for folder in ("before", "after"):
        valuation.value(fund(3), config(), out=tmp_path / folder)
    path = tmp_path / "before" / f"{name}.parquet"
    marks = {key: text for key, text in pl.read_parquet_metadata(path).items() if key != "ARROW:schema"}
    pl.read_parquet(path.read_bytes())[rows].write_parquet(path, metadata=marks)
    with pytest.raises(valuation.InputError, match=message):
        valuation.compare(tmp_path / "before", tmp_path / "after")


def test_a_temporary_folder_that_cannot_be_used_is_named(tmp_path, monkeypatch):
    valuation.value(fund(20), config(), out=tmp_path / "run")
    (tmp_path / "a file").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "a file"))
    with pytest.raises(OSError, match=r"keeps temporary files in .*a file\. Check that"):
        valuation.compare(tmp_path / "run", tmp_path / "run")


def test_every_pass_of_a_comparison_keeps_to_its_workers(tmp_path, monkeypatch):
    later = changed(config(), assumptions={"interest": 0.031})
    *_, expected = compared(tmp_path, *censuses(), config(), later)
    runs, asked, executor = (tmp_path / "before", tmp_path / "after"), [], opening._executor
    monkeypatch.setattr(
        opening, "_executor", lambda workers, *others: asked.append(workers) or executor(workers, *others)
    )
    assert_frame_equal(valuation.compare(*runs, workers=7).movement, expected.movement, check_exact=True)
    assert len(asked) >= 3
    assert {*asked} == {7}
    refused = cli("compare", *runs, "--out", tmp_path / "out", "--workers", 0, status=2)
    assert refused.stderr == "workers is 0. Give 1 or more.\n"
