"""What a program gets from the command line: one JSON object, a quiet log, and progress in a file."""

import json
import logging
import pickle
import queue
import re

import polars as pl
import pytest

import valuation
from outputs import progress
from tests.support import census, cli, close, config, fund, saved
from valuation.batch import rejects
from valuation.cli.app import app

SETTINGS = config(
    funding={"assets": 1e9},
    projection={"years": 2},
    scenarios=[{"name": "idle\N{LATIN SMALL LETTER E WITH ACUTE}"}],
)


def answer(*arguments, status=0, **options):
    reply = json.loads(cli(*arguments, "--json", status=status, **options).stdout, parse_constant=pytest.fail)
    assert reply["status"] == status
    assert reply.keys() >= ({"errors", "message", "warnings"} if status else {"totals", "warnings"})
    return reply


def test_every_command_gives_one_object(tmp_path):
    inputs, first, second = saved(tmp_path, fund(20), SETTINGS), tmp_path / "1", tmp_path / "2"
    expected = valuation.value(fund(20), SETTINGS)
    totals, member = expected.record["totals"], expected.members.row(3, named=True)
    commands = {
        "run": [*inputs, "--out", first],
        "project": [*inputs, "--out", second, "--date", "2027-01-01"],
        "check": [*inputs, "--against", first],
        "explain": [*inputs, "--member", "m3"],
        "compare": [first, second, "--out", second],
        "experience": [first, second, "--out", second],
        "report": [second],
        "init": [tmp_path / "new"],
        "compile": [],
        "schema": [],
    }
    assert {*commands, "cluster"} == {
        registered.name or registered.callback.__name__ for registered in app.registered_commands
    }
    replies = {name: answer(name, *arguments) for name, arguments in commands.items()}
    assert (replies["run"]["totals"], replies["run"]["warnings"]) == (totals, expected.record["warnings"])
    assert "changes nothing" in replies["run"]["warnings"][0]
    assert [row["year"] for row in replies["project"]["projection"]] == [0, 1, 2]
    assert (replies["check"]["totals"]["salary"], replies["check"]["suspects"]) == (
        close(totals["salary"]),
        [],
    )
    assert replies["explain"]["totals"] == {name: close(member[name]) for name in ("pvfb", "al", "nc")}
    assert replies["compare"]["totals"]["opening"] == close(totals["al"])
    assert replies["experience"]["totals"]["runs"] == 2
    assert replies["report"]["report"] == str(second / "report.html")
    assert replies["init"]["config"] == str(tmp_path / "new" / "valuation.toml")
    assert replies["compile"]["totals"]["kernels"] > 10
    assert "assumptions" in replies["schema"]["schema"]["properties"]


@pytest.mark.parametrize("most_sorted", [10, 1_000_000])
def test_a_failed_run_gives_every_bad_row_as_the_error_does(tmp_path, monkeypatch, most_sorted):
    monkeypatch.setattr(rejects, "_MOST_SORTED", most_sorted)
    members = fund(300).drop("joint_id").with_row_index("place")
    members = members.with_columns(
        sex=pl.when(pl.col("place") % 3 == 0).then(pl.lit("?")).otherwise("sex"),
        member_id=members["member_id"].scatter([299], "m1"),
    ).drop("place")
    (folder := tmp_path / "census").mkdir()
    members[:120].write_csv(folder / "a.csv")
    members[120:].write_parquet(folder / "b.parquet")
    with pytest.raises(valuation.InputError) as caught:
        valuation.value(folder, config(), batch_size=50)
    error = pickle.loads(pickle.dumps(caught.value))
    expected = [
        ("a.csv", row + 1, f"m{row}") if row < 120 else ("b.parquet", row - 119, f"m{row}")
        for row in range(0, 300, 3)
    ]
    expected += [("a.csv", 2, "m1"), ("b.parquet", 180, "m1")]
    assert sorted(
        (entry["file"].rpartition("/")[2], entry["row"], entry["member_id"]) for entry in error.errors
    ) == sorted(expected)
    assert error.errors[0]["message"] in str(error)
    assert len(str(error)) < 2000
    if most_sorted > 10:
        for command in (["run", "--out", tmp_path / "out"], ["check"]):
            reply = answer(*command, folder, *saved(tmp_path)[1:], status=2)
            assert [reply[name] for name in ("status", "message", "errors")] == [
                error.status,
                error.message,
                error.errors,
            ]


def test_too_many_skipped_rows_are_all_given_too():
    settings = config(census={"max_rejected_share": 0.1})
    with pytest.raises(valuation.InputError) as caught:
        valuation.value(census({}, *[{"age": -1.0}] * 9), settings, skip_bad_rows=True)
    assert {entry["row"] for entry in caught.value.errors} == {*range(2, 11)}


def test_other_failures_have_the_same_fields(tmp_path):
    run = ["run", *saved(tmp_path, settings=SETTINGS), "--out", tmp_path / "out"]
    settings = answer(*run, "--set", "assumptions.interest=7", "--set", "plan.age=1", status=2)["errors"]
    assert [(entry["kind"], entry["file"], entry["setting"]) for entry in settings] == [
        ("setting", "--set", "assumptions.interest"),
        ("setting", "--set", "plan.age"),
    ]
    (table,) = answer(*run, "--set", "assumptions.withdrawal=gone.csv", status=2)["errors"]
    assert (table["kind"], table["setting"]) == ("setting", "assumptions.withdrawal")
    others = {
        "warning": answer(*run, "--strict", status=2),
        "usage": answer(*run, "s3://me:hush@bucket/extra", status=2),
        "input": answer("report", tmp_path / "nowhere", status=2),
        "failure": answer("compile", status=1, env={"NUMBA_CACHE_DIR": str(run[1])}),
    }
    for kind, reply in others.items():
        assert (reply["errors"][0]["kind"], reply["errors"][0].keys()) == (kind, settings[0].keys())
        assert "hush" not in str(reply)


def test_quiet_prints_only_warnings_and_errors(tmp_path):
    run = ["run", *saved(tmp_path, settings=SETTINGS), "--out", tmp_path / "out", "--quiet"]
    done = cli(*run)
    assert (done.stdout, done.compiled) == ("", False)
    assert [line[:26] for line in done.stderr.splitlines()] == ["Warning: The scenario 'idl"]
    assert (tmp_path / "out" / "run.json").exists()
    assert "--date, valuation_date: 'soon' is not a date" in cli(*run, "--date", "soon", status=2).stderr


def test_a_line_of_progress_comes_when_it_is_due_and_not_with_each_batch(monkeypatch, caplog):
    due, ready = queue.Queue(), queue.Queue()

    def waits():
        while not ready.put(None) and due.get():
            yield 0

    monkeypatch.setattr(progress, "waits", waits)
    with caplog.at_level(logging.INFO, "valuation"), progress.shown("Valuing", "rows") as advance:
        ready.get()
        for batches in ([], [1000, 1500], [3000, 750], [3000]):
            for done in batches:
                advance(done, 3000)
            due.put(True)
            ready.get()
    due.put(False)
    assert [message.rpartition(", after")[0] for message in caplog.messages] == [
        "Valuing: still at work",
        "Valuing: 1,500 of 3,000 rows (50%)",
        "Valuing: 750 of 3,000 rows in pass 2 (25%)",
        "Valuing: still at work",
    ]


def test_a_run_with_no_terminal_logs_its_progress_unless_it_is_quiet(tmp_path):
    hurry = "from outputs import progress\nprogress.waits = lambda: [0.002] * 100_000\n"
    (tmp_path / "sitecustomize.py").write_text(hurry)
    run = ["run", *saved(tmp_path, fund(200)), "--out", tmp_path / "out", "--batch-size", "4"]
    assert re.search(
        r"Valuing: \d+ of 200 rows", "".join(cli(*run, env={"PYTHONPATH": str(tmp_path)}).progress)
    )
    assert cli(*run, "-q", env={"PYTHONPATH": str(tmp_path)}).progress == []


def test_a_plain_run_imports_none_of_the_machinery_for_batches(tmp_path):
    done = cli("run", *saved(tmp_path), "--out", tmp_path / "out", env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("| ")[2].strip() for line in done.stderr.splitlines()}
    assert "valuation.commands.run" in imported
    unwanted = (
        "pyarrow.fs",
        "inputs.files.store",
        "outputs.publish_to",
        "inputs.settings.schema",
        "rich",
        "distributed",
        "valuation.batch.cluster",
        "valuation.runs.stored",
    )
    assert [name for name in imported if name.startswith(unwanted)] == []
