"""A reader sees last night's whole set or tonight's, whatever happens to the run."""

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
from tests.support import COMMAND, census, cli, config, fund, refusal, saved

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
    """The date of the one set that a reader finds, and the names in it."""
    paths = [path for path in out.glob("*.parquet") if path.exists()]
    dates = {str(pl.read_parquet(path)["valuation_date"][0]) for path in paths}
    assert dates == {json.loads((out / "run.json").read_text())["valuation_date"]}
    return dates.pop(), {path.stem for path in paths}


def assert_tidy(out):
    assert len(list((out / ".valuation").glob("set-*"))) == 1
    assert all(path.exists() for path in out.iterdir())


@pytest.fixture
def out(tmp_path):
    valuation.value(fund(20), config(output={"benefits": True}), out=tmp_path / "out", date=LAST_NIGHT)
    return tmp_path / "out"


def test_a_kill_at_every_step_of_publishing(out, tmp_path):
    usual = {"members", "summary", "commutation", "ages", "member_terms"}
    arguments = [*saved(tmp_path, fund(20), config(output={"cash_flows": True})), "--out", out]
    seen = []
    for step in range(1, 11):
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
        while len(list(out.glob(".valuation/set-*/members.parquet.data"))) < 2:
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
    for _ in range(2):
        assert len(valuation.value(tmp_path, config(), out=tmp_path / "results").members) == 1


@pytest.mark.parametrize("keep_links", [True, False])
def test_a_copied_folder_is_a_whole_set_and_can_be_run_into(out, tmp_path, keep_links):
    before, copy = published(out), shutil.copytree(out, tmp_path / "copy", symlinks=keep_links)
    shutil.rmtree(out)
    assert published(copy) == before
    assert valuation.compare(copy, copy).movement["amount"][0] > 0
    valuation.value(census(), config(), out=copy)
    assert published(copy) == (TONIGHT, {"members", "summary", "commutation", "ages"})


def test_a_file_system_without_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "symlink", refuse)
    valuation.value(census(), config(output={"benefits": True}), out=tmp_path, date=LAST_NIGHT)
    valuation.value(census(), config(), out=tmp_path)
    assert published(tmp_path) == (TONIGHT, {"members", "summary", "commutation", "ages"})
