"""On a real local cluster, the figures equal those of a single process."""

import collections
import contextlib
import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import distributed
import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from outputs import publish
from tests.support import COMMAND, ROOT, changed, cli, close, config, fund, refusal, saved, whole_plan
from valuation.batch import cluster, shuffle

pytestmark = pytest.mark.xdist_group("cluster")
SETTINGS = whole_plan(
    funding={"method": "aan", "assets": 1e11},
    projection={"years": 5},
    output={"group_by": ["unit"], "benefits": True, "cash_flows": True},
)


@pytest.fixture(scope="module")
def scheduler():
    command = [*COMMAND, "cluster", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as served:
        try:
            address = served.stdout.readline().split()[-1]
            assert address.startswith("tcp://127.0.0.1:")
            yield address
        finally:
            os.killpg(served.pid, signal.SIGKILL)


def partitioned(folder, members):
    folder.mkdir()
    for number, part in enumerate(members.iter_slices(len(members) // 4 + 1)):
        part.write_parquet(folder / f"part-{number}.parquet") if number else part.write_csv(
            folder / "part-0.csv"
        )
    return folder


def test_duplicates_joint_statuses_and_pooled_rates_across_files(scheduler, tmp_path):
    members = fund(800)
    members = members.with_columns(members["member_id"].scatter([799], "m3"))
    folder = partitioned(tmp_path / "census", members)
    assert "duplicate member_id: 2 rows" in refusal(
        folder, SETTINGS, scheduler=scheduler, out=tmp_path / "out"
    )
    ours = valuation.project(folder, SETTINGS, scheduler=scheduler, out=tmp_path / "out", skip_bad_rows=True)
    expected = valuation.project(folder, SETTINGS, skip_bad_rows=True)
    for name in ("members", "benefits", "summary", "cash_flows", "rejects", "projection"):
        assert_frame_equal(getattr(ours, name), getattr(expected, name), check_exact=True)
    assert len(list((tmp_path / "out" / "members.parquet").iterdir())) == 4
    total = duckdb.sql(f"SELECT sum(al) FROM '{tmp_path}/out/members.parquet/*.parquet'").fetchall()[0][0]
    assert total == close(expected.record["totals"]["al"])
    assert valuation.compare(tmp_path / "out", tmp_path / "out").movement["amount"][0] == close(total)

    valuation.value(fund(10), SETTINGS, out=tmp_path / "out")
    assert (tmp_path / "out" / "members.parquet").is_file()


def test_exits(scheduler, tmp_path):
    members = fund(400).with_columns(
        joint_id=None, exit_date=pl.when(pl.col("age") < 30).then(pl.lit("2026-12-30"))
    )
    pl.DataFrame({"member_id": ["x"], "exit_reason": ["Wafat"]}).write_csv(tmp_path / "exits.csv")
    folder = partitioned(tmp_path / "census", members.filter(pl.col("service") > 0.1))
    settings = changed(SETTINGS, census={"leavers": "exits", "exits": str(tmp_path / "exits.csv")})
    ours, expected = (
        valuation.value(folder, settings, scheduler=scheduler, out=tmp_path / "out"),
        valuation.value(folder, settings),
    )
    assert len(ours.exits) > 20
    for name in ("members", "exits"):
        assert_frame_equal(getattr(ours, name), getattr(expected, name), check_exact=True)


def test_a_run_after_another_with_programmes_and_a_policy(scheduler, tmp_path):
    settings = changed(
        SETTINGS, funding={"method": "puc", "compare": [], "amortisation": "layered"}, output={"ias19": True}
    )
    settings["plan"]["benefits"][0]["programme"] = "retirement"
    settings["scenarios"] = [
        {"name": "later", "plan": {"retirement_age": 58}, "unset": "assumptions.disability"}
    ]
    valuation.value(fund(30), settings, out=tmp_path / "a", date="2025-12-31")
    ours, expected = (
        valuation.value(fund(30), settings, after=tmp_path / "a", batch_size=7, **options)
        for options in ({"scheduler": scheduler, "out": tmp_path / "b"}, {})
    )
    assert ours.record["warnings"] == expected.record["warnings"]
    for name in ("funding", "ias19_programmes", "history", "scenarios"):
        assert_frame_equal(getattr(ours, name), getattr(expected, name), check_exact=True)


def test_one_pattern_reads_every_night_once(scheduler, tmp_path):
    for night, address in (("1", None), ("2", scheduler), ("3", None), ("3", scheduler), ("2", None)):
        valuation.value(fund(30), SETTINGS, scheduler=address, out=tmp_path / night, batch_size=7)
    valuation.compare(tmp_path / "1", tmp_path / "3", out=tmp_path / "3")
    pattern = f"{tmp_path}/**/members*.parquet"
    assert (len(pl.read_parquet(pattern)), duckdb.sql(f"SELECT count(*) FROM '{pattern}'").fetchall()) == (
        90,
        [(90,)],
    )
    assert [path for path in tmp_path.rglob("*") if path.is_symlink() or path.name[0] == "."] == []
    assert (tmp_path / "3" / "members.parquet").stat().st_mode == (tmp_path / "3").stat().st_mode
    (tmp_path / "3" / "members.parquet" / "members-000001.parquet").unlink()
    assert "has 23 rows, but its run valued 30" in cli("report", tmp_path / "3", status=2).stderr


@pytest.mark.skipif(os.getuid() != 0, reason="only root can act as another account")
def test_a_worker_under_another_account_can_use_the_scratch_folder():
    with tempfile.TemporaryDirectory() as folder, publish.drafting(Path(folder) / "out") as draft:
        Path(folder).chmod(0o755)
        (draft.scratch / "text").mkdir(mode=0o700, parents=True)
        (draft.scratch / "text" / "rows").touch(0o600)
        draft.open_to_workers(["members.parquet"])
        script = 'cat "$1/text/rows" && touch "$1/part" && mv "$1/part" "$2" && ! ls "$1/.."'
        arguments = ["sh", "-c", script, "sh", draft.scratch, draft.path("members.parquet")]
        assert (
            subprocess.run(arguments, user=65534, group=65534, extra_groups=[], check=False).returncode == 0
        )


def test_workers_must_run_the_same_code(tmp_path):
    for package in ("valuation", "kernels", "inputs", "outputs"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    script = (
        f"from valuation.batch import cluster; cluster._run({pickle.dumps(abs)}, 1, {cluster._versions()})"
    )

    def errors():
        return subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
        ).stderr

    assert errors() == ""
    with (tmp_path / "inputs" / "limits.py").open("a") as source:
        source.write("AGE = 119\n")
    assert "Install the same on all" in errors()


def test_a_table_in_memory(scheduler):
    ours, expected = (
        valuation.value(fund(50), SETTINGS, scheduler=address).members for address in (scheduler, None)
    )
    assert_frame_equal(ours, expected, check_exact=True)


def test_a_worker_killed_midway(scheduler, tmp_path):
    members, settings = fund(12_000), changed(SETTINGS, output={"cash_flows": False})
    partitioned(tmp_path / "parts", members)
    arguments = [
        "run",
        "parts",
        *saved(tmp_path, members, settings)[1:],
        "--out",
        "out",
        "--batch-size",
        "150",
    ]
    with distributed.Client(scheduler) as client:
        victim = next(iter(client.run(os.getpid).values()))
    with subprocess.Popen([*COMMAND, *arguments, "--scheduler", scheduler], cwd=tmp_path) as run:
        while len(list(tmp_path.glob("out/.valuation/set-*/members.parquet.data/*"))) < 5:
            assert run.poll() is None
            time.sleep(0.005)
        os.kill(victim, signal.SIGKILL)
        assert not (tmp_path / "out" / "run.json").exists()
    assert run.returncode == 0
    expected = valuation.value(members, settings).members
    assert_frame_equal(pl.read_parquet(tmp_path / "out" / "members.parquet"), expected, check_exact=True)


def test_a_scheduler_that_stops_while_a_result_is_fetched(scheduler, tmp_path, monkeypatch):
    def closed(*_):
        raise distributed.comm.CommClosedError("Stream is closed")

    monkeypatch.setattr(distributed.Future, "result", closed)
    with pytest.raises(cluster.ClusterLost, match=f"The scheduler at {scheduler} has stopped"):
        valuation.value(fund(3), config(), out=tmp_path, scheduler=scheduler)


def test_an_address_that_is_not_one(tmp_path):
    done = cli(
        "run", *saved(tmp_path), "--out", tmp_path / "out", "--scheduler", "nonsense://127.0.0.1", status=2
    )
    assert "No Dask scheduler answers" in done.stderr


def test_tasks_files_and_reads_grow_in_step_with_the_parts(tmp_path, monkeypatch):
    """The test uses a stand-in for a cluster, which runs each task at once."""
    counts = collections.Counter()

    class Counting:
        shared = True

        def map(self, task, items):
            for item in items:
                counts["tasks"] += 1
                yield task(item)

    read = shuffle.Piece.bucket
    monkeypatch.setattr(
        shuffle.Piece, "bucket", lambda *arguments: counts.update(["reads"]) or read(*arguments)
    )
    monkeypatch.setattr(shuffle, "MOST_BUCKETS", 4)
    monkeypatch.setattr(cluster, "connected", lambda *_: contextlib.nullcontext(Counting()))
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    for name in ("repeated_ids", "joint_links"):
        monkeypatch.setattr(f"valuation.batch.{name}.ROWS_PER_BUCKET", 20)
    counts_by_size = []
    for parts in (10, 40):
        counts.clear()
        out = tmp_path / str(parts)
        valuation.value(fund(20 * parts), config(), scheduler="any", out=out, batch_size=20)
        counts_by_size.append(
            [counts["tasks"], counts["reads"], sum(path.is_file() for path in out.rglob("*"))]
        )
    assert all(few < many <= 4 * few for few, many in zip(*counts_by_size, strict=True))


@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_a_cluster_that_is_lost_ends_the_run_and_frees_the_folder(tmp_path, lost):
    arguments = [*saved(tmp_path, fund(20_000)), "--out", tmp_path / "out"]
    last = valuation.value(fund(3), config(), out=tmp_path / "out")
    command = [*COMMAND, "cluster", "--port", "0", "--workers", "1", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as served:
        try:
            address = json.loads(served.stdout.readline())["scheduler"]
            with distributed.Client(address) as client:
                (worker,) = client.run(os.getpid).values()
            options = ["--batch-size", "20", "--scheduler", address, "--worker-wait", "1", "--json"]
            with subprocess.Popen(
                [*COMMAND, "run", *arguments, *options],
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
            ) as run:
                while not [*tmp_path.glob("out/.valuation/set-*/members.parquet.data/*")]:
                    assert run.poll() is None
                    time.sleep(0.005)
                if lost == "worker":
                    # Its nanny, which would start another, is in the scheduler's process.
                    with distributed.Client(address) as client:
                        client.run(lambda dask_worker: dask_worker.close_gracefully(), nanny=True)
                os.kill(worker if lost == "worker" else served.pid, signal.SIGKILL)
                printed, log = run.communicate(timeout=100)
        finally:
            os.killpg(served.pid, signal.SIGKILL)
    answer = json.loads(printed)
    assert (run.returncode, answer["status"], "Traceback" in log) == (1, 1, False)
    assert re.search("has had no worker for 1 s" + "|has stopped" * (lost == "scheduler"), answer["message"])
    assert not (tmp_path / "out" / ".valuation").exists()
    assert len(last.members) == 3
