"""A file's format is recognised from its bytes. If the format is not supported, the message names it."""

import bz2
import contextlib
import gzip
import io
import os
import sqlite3
import threading
import zipfile

import duckdb
import polars as pl
import pyarrow
import pytest

import valuation
from inputs import limits
from tests.inputs.census.clean import CLEAN, TEXT, assert_reads_as_clean, written
from tests.support import census, cli, close, config, one, refusal, saved

TABLE = pl.DataFrame({"age": range(70), "q": 0.1})
FORMS = {
    "a.csv.gz": lambda frame: gzip.compress(frame.write_csv().encode()),
    "a.csv.bz2": lambda frame: bz2.compress(frame.write_csv().encode()),
    "a.csv.zst": lambda frame: pyarrow.compress(frame.write_csv().encode(), "zstd", asbytes=True),
    "plain.csv.gz": lambda frame: frame.write_csv().encode(),
    "a.arrow": lambda frame: frame.write_ipc(None, compression="lz4").getvalue(),
    "a.arrows": lambda frame: frame.write_ipc_stream(None).getvalue(),
    "a.feather.gz": lambda frame: gzip.compress(frame.write_ipc(None).getvalue()),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_census_or_a_table_may_be_compressed_or_in_arrow(name, tmp_path):
    path = written(tmp_path, FORMS[name](CLEAN), name)
    assert assert_reads_as_clean(path) == assert_reads_as_clean(tmp_path) == []
    written(tmp_path, FORMS[name](TABLE), name)
    assert one(settings=config(assumptions={"withdrawal": str(path)}))["al"] == close(
        one(settings=config(assumptions={"withdrawal": 0.1}))["al"]
    )


@pytest.mark.parametrize("name", [name for name in FORMS if not name.startswith("plain")])
def test_one_that_is_cut_short_is_refused(name, tmp_path):
    path = written(tmp_path, FORMS[name](CLEAN)[:-30], name)
    assert "Check that the file is whole" in refusal(path, config())


def test_a_file_that_unpacks_to_too_much(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    path = written(tmp_path, gzip.compress(TEXT.encode() + b"\n" * 10**6))
    assert "unpacks to more than the limit" in refusal(path, config())


def test_a_census_on_standard_input(tmp_path):
    arguments, al = saved(tmp_path)[1:], valuation.value(CLEAN, config()).members["al"]
    cli("run", "-", *arguments, "--out", tmp_path / "out", "--strict", input=TEXT)
    assert [*pl.read_parquet(tmp_path / "out" / "members.parquet")["al"]] == close(al)
    assert "no census came" in cli("check", "-", *arguments, input="", status=2).stderr


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_any_format_on_a_named_pipe_and_init_reads_it_once(tmp_path):
    def piped(content):
        threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[content], daemon=True).start()
        return tmp_path / "pipe"

    os.mkfifo(tmp_path / "pipe")
    CLEAN.write_parquet(content := io.BytesIO())
    assert assert_reads_as_clean(piped(content.getvalue())) == []
    valuation.init(tmp_path, census=piped(TEXT.replace("salary", "Gaji per Bulan").encode()))
    assert "salary_per" in (tmp_path / "valuation.toml").read_text()


def sqlite_file(path):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.execute("create table members (member_id)")


def zip_file(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("census.csv", TEXT)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (sqlite_file, "is a SQLite database"),
        (lambda path: duckdb.connect(path).close(), "is a DuckDB database"),
        (zip_file, "is a ZIP archive"),
        (CLEAN.write_json, "is JSON"),
        (CLEAN.write_ndjson, "is JSON"),
        (lambda path: path.write_bytes(b"%PDF-1.7"), "is a PDF"),
        (lambda path: path.write_bytes(bytes(range(256)) * 4), "is not text"),
    ],
    ids=range(7),
)
def test_the_true_cause_is_named(write, cause, tmp_path):
    write(path := tmp_path / "data.db")
    assert cause in refusal(path, config())
    assert cause in refusal(census(), config(assumptions={"mortality": str(path)}))


@pytest.mark.parametrize(
    "frame", [TABLE, TABLE.lazy(), TABLE.to_pandas(), TABLE.to_arrow(), TABLE["q"]], ids=range(5)
)
def test_a_frame_where_no_table_can_stand_is_named(frame):
    for sections in (
        {"assumptions": {"withdrawal": {"by_age": frame}}},
        {"assumptions": {"interest": {"yearly": frame}}},
        {"census": {"exits": frame}},
    ):
        assert "in memory, which this setting cannot hold" in refusal(census(), config(**sections))
