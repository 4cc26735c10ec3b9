"""A reader sees the whole previous set of results or the whole new set, whatever happens to the run."""

import contextlib
import itertools
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time

import polars as pl
import pytest

import valuation
from outputs import file_system
from tests.support import COMMAND, ROOT, census, cli, config, fund, refusal, saved

LAST_NIGHT, TONIGHT = "2026-12-30", "2026-12-31"
# Runs the command line, and kills it at the nth change that it makes to a name in the file system.
KILLED = """
import os, signal, sys
from valuation.__main__ import main
left = int(sys.argv.pop(1))
def count(event, arguments):
    global left
    if event in ("os.rename", "os.symlink", "os.remove", "os.link"):
        left -= 1
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(count)
main()
"""


def published(out):
    """Checks that the folder's files share one valuation date, and returns that date and their names."""
    paths = [path for path in out.glob("*.parquet") if path.exists()]
    dates = {str(pl.read_parquet(path)["valuation_date"][0]) for path in paths}
    assert dates == {json.loads((out / "run.json").read_text())["valuation_date"]}
    return dates.pop(), {path.stem for path in paths}


def assert_tidy(out):
    """Checks that the folder holds no links and no hidden files."""
    assert [
        path.name
        for path in out.iterdir()
        if path.is_symlink() or path.name[0] == "." or path.stat().st_nlink > 1
    ] == []


@pytest.fixture
def out(tmp_path):
    valuation.value(fund(20), config(output={"benefits": True}), out=tmp_path / "out", date=LAST_NIGHT)
    return tmp_path / "out"


def test_a_kill_at_every_step_of_publishing(out, tmp_path):
    usual = {"members", "summary", "commutation", "ages", "member_terms"}
    arguments = [*saved(tmp_path, fund(20), config(output={"cash_flows": True})), "--out", out]
    seen = []
    for step in (2, 10, 13, 16, 22, 29, 30, 31, 32, 33, 36, 40):
        valuation.value(fund(20), config(output={"benefits": True}), out=out, date=LAST_NIGHT)
        assert_tidy(out)
        done = subprocess.run(
            [sys.executable, "-B", "-c", KILLED, str(step), "run", *arguments],
            capture_output=True,
            check=False,
        )
        assert done.returncode == -signal.SIGKILL
        seen.append(published(out))
    old, new = (LAST_NIGHT, usual | {"benefits"}), (TONIGHT, usual | {"cash_flows"})
    assert seen == [old] * seen.count(old) + [new] * seen.count(new)
    assert old in seen
    assert new in seen


def test_a_kill_while_the_members_are_being_written(out, tmp_path):
    before, arguments = published(out), [*saved(tmp_path, fund(50_000)), "--out", out]
    with subprocess.Popen([*COMMAND, "run", *arguments, "--batch-size", "20"]) as process:
        while not list(out.glob(".valuation/set-*/members.parquet.data")):
            assert process.poll() is None
            time.sleep(0.005)
        process.kill()
    assert published(out) == before
    cli("run", *arguments)
    assert published(out)[0] == TONIGHT
    assert_tidy(out)


@pytest.mark.parametrize("output", [{}, {"schedule": True}], ids=["members", "schedule"])
def test_a_write_that_fails_midway(out, tmp_path, output):
    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    before, arguments = (
        published(out),
        saved(tmp_path, fund(1000 if output else 20_000), config(output=output)),
    )
    assert (
        "nothing was published"
        in cli("run", *arguments, "--out", out, status=1, preexec_fn=fill_the_disk).stderr
    )
    assert published(out) == before
    assert_tidy(out)


def test_bad_input_in_the_last_batch(out):
    before = published(out)
    refusal(census(*[{}] * 9, {"sex": "X"}), config(), out=out, batch_size=2)
    assert published(out) == before
    assert_tidy(out)


def test_runs_into_one_folder_take_turns(out, tmp_path):
    arguments = [*COMMAND, "run", *saved(tmp_path, fund(5000)), "--out", out, "--batch-size", "200"]
    dates = ["2027-01-01", "2027-01-02", "2027-01-03"]
    runs = [subprocess.Popen([*arguments, "--date", date], stdout=subprocess.DEVNULL) for date in dates]
    while any(run.poll() is None for run in runs):
        assert pl.read_parquet((out / "members.parquet").read_bytes()).height in (20, 5000)
        time.sleep(0.02)
    assert [run.returncode for run in runs] == [0, 0, 0]
    assert published(out)[0] in dates
    assert_tidy(out)


def test_files_that_are_not_ours_are_left_alone(out):
    mine = {"notes.txt": b"notes", "rejects.parquet": b"my rejects", "report.html": b"my report"}
    for name, content in mine.items():
        (out / name).write_bytes(content)
    valuation.value(census(), config(), out=out)
    assert "will not be replaced" in refusal(census(), config(), out=out, skip_bad_rows=True)
    with pytest.raises(valuation.InputError, match="will not be replaced"):
        valuation.report(out)
    assert {name: (out / name).read_bytes() for name in mine} == mine


def test_the_census_is_never_replaced(out, tmp_path):
    census().write_parquet(tmp_path / "members.parquet")
    assert "will not be replaced" in refusal(tmp_path / "members.parquet", config(), out=tmp_path)
    assert pl.read_parquet(tmp_path / "members.parquet").equals(census())
    assert "is an input" in refusal(out / "members.parquet", config(), out=out)
    assert "not a folder" in refusal(census(), config(), out=tmp_path / "members.parquet")


def test_results_inside_the_census_folder_are_not_read_as_members(tmp_path):
    census().write_parquet(tmp_path / "census.parquet")
    for night in ("1", "1", "2"):
        assert len(valuation.value(tmp_path, config(), out=tmp_path / night).members) == 1


def as_the_first_release_left_it(folder):
    (folder / ".valuation" / "set-1").mkdir(parents=True)
    (folder / ".valuation" / "current").symlink_to("set-1")
    for path in (ROOT / "tests" / "stored" / "format-1" / "results").iterdir():
        shutil.copy(path, folder / ".valuation" / "set-1" / f"{path.name}.data")
        (folder / path.name).symlink_to(f".valuation/current/{path.name}.data")
    return folder


@pytest.mark.parametrize("keep_links", [True, False])
def test_a_folder_of_the_first_release_opens_and_can_be_run_into(tmp_path, keep_links):
    copy = shutil.copytree(
        as_the_first_release_left_it(tmp_path / "old"), tmp_path / "copy", symlinks=keep_links
    )
    assert valuation.compare(copy, copy, out=copy).movement["amount"][0] > 0
    assert "Why the liability moved" in valuation.report(copy).read_text("utf-8")
    for folder in (copy, tmp_path / "old"):
        valuation.value(census(), config(), out=folder)
        assert published(folder) == (TONIGHT, {"members", "summary", "commutation", "ages"})
        assert_tidy(folder)


def refuse(*_):
    raise PermissionError


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_replace_that_fails_at_any_step_leaves_one_whole_set(out, monkeypatch, has_links):
    (out / "report.html").write_text('<meta name="written_by" content="pension-valuation">')
    old, replace, left = contents(out), os.replace, [0]
    valuation.value(census(), config(output={"cash_flows": True}))  # so that no kernel is cached meanwhile

    def failing(*paths):
        left[0] -= 1
        if not left[0]:
            raise OSError("the device failed")
        replace(*paths)

    monkeypatch.setattr(os, "replace", failing)
    if not has_links:
        monkeypatch.setattr(os, "symlink", refuse)
    for step in itertools.count(1):
        left[0] = step
        try:
            valuation.value(census(), config(output={"cash_flows": True}), out=out)
        except OSError:
            assert contents(out) == old, step
        else:
            break
    assert (step > 9, published(out)[0], (out / "report.html").exists()) == (True, TONIGHT, False)


def test_a_file_that_a_reader_holds_open_is_tried_again(out, monkeypatch):
    replace, refusals = os.replace, [2]

    def held(source, target):
        if target.name == "summary.parquet" and refusals[0]:
            refusals[0] -= 1
            refuse()
        replace(source, target)

    monkeypatch.setattr(os, "symlink", refuse)
    monkeypatch.setattr(os, "replace", held)
    monkeypatch.setattr(file_system, "WAITS", (0, 0))
    valuation.value(census(), config(), out=out)
    assert published(out) == (TONIGHT, {"members", "summary", "commutation", "ages"})
    old, refusals[0] = contents(out), 99
    with pytest.raises(PermissionError):
        valuation.value(fund(9), config(), out=out)
    assert contents(out) == old


@pytest.mark.parametrize(("flush", "flushed"), [(None, True), (True, True), (False, False)])
def test_files_are_flushed_before_the_switch(out, monkeypatch, flush, flushed):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda _: seen.append(published(out)[0]))
    valuation.value(census(), config(output={"flush": flush}), out=out)
    assert (seen.count(LAST_NIGHT) >= 6) == flushed


def test_a_mixed_set_is_refused(out, tmp_path):
    result = valuation.value(fund(21), config(), out=tmp_path / "other", date=LAST_NIGHT)
    assert {pl.read_parquet_metadata(path)["run_id"] for path in (tmp_path / "other").glob("*.parquet")} == {
        result.record["run_id"]
    }
    shutil.copy(tmp_path / "other" / "ages.parquet", out)
    for command in (("report", out), ("compare", out, tmp_path / "other", "--out", tmp_path / "moved")):
        assert "mixed set: ages.parquet and run.json" in cli(*command, status=2).stderr


def test_a_result_never_returns_a_later_runs_figures(out):
    result = valuation.value(census(), config(output={"benefits": True}), out=out)
    assert len(result.members) == 1
    valuation.value(fund(5), config(output={"benefits": True}), out=out)
    assert (len(result.members), result.summary["members"].item()) == (1, 1)
    with pytest.raises(valuation.InputError, match="a later run has replaced it"):
        _ = result.benefits


def test_a_url_of_an_unknown_kind_is_refused(tmp_path):
    members, *settings = saved(tmp_path)
    for arguments in (
        (members, "--out", "hdfs://127.0.0.1/out"),
        ("https://example.invalid/a.csv", "--out", "out"),
    ):
        assert "is a URL" in cli("run", *arguments, *settings, status=2, cwd=tmp_path).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["census.parquet", "valuation.toml"]


@pytest.mark.parametrize(
    ("source", "out"), [(".", "."), ("*.parquet", "."), ("**/*.parquet", "a/b"), ("*", "a")]
)
def test_an_output_folder_that_the_next_run_would_read(tmp_path, source, out):
    census().write_parquet(tmp_path / "census.parquet")
    assert "The next run would read" in refusal(tmp_path / source, config(), out=tmp_path / out)


def test_ctrl_c_after_the_switch_still_leaves_plain_files(out, monkeypatch):
    replace, once = os.replace, [KeyboardInterrupt]

    def interrupted(source, target):
        if once and "current" in source.parts:
            raise once.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        valuation.value(census(), config(), out=out)
    assert published(out)[0] == TONIGHT
    assert_tidy(out)


@pytest.mark.parametrize("name", ["member_terms", "exits", "scenarios", "benefits"])
def test_a_file_that_was_lost_is_not_taken_for_one_that_was_never_written(tmp_path, name):
    """No command reads benefits.parquet, so it may be deleted to save room."""
    settings = config(census={"leavers": "exits"}, output={"benefits": True, "ias19": True})
    valuation.value(fund(5), settings, out=tmp_path)
    (tmp_path / f"{name}.parquet").unlink()
    refused = pytest.raises(valuation.InputError, match=f"has no {name}.parquet, which its run wrote")
    with contextlib.nullcontext() if name == "benefits" else refused:
        assert len(valuation.compare(tmp_path, tmp_path).movement_members) == 5
