"""On a real S3 server, all work equals that on local folders, and a failure leaves what the manual says."""

import contextlib
import datetime
import io
import json
import os
import pickle
import re
import signal
import subprocess
import tempfile
import threading
import time
import types
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import distributed
import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pyarrow import fs

import valuation
from inputs.files import store_clients, store_path
from inputs.files.store_requests import StoreFailure
from outputs import publish_to_store
from outputs.errors import MixedSet
from tests.builders import object_store
from tests.support import COMMAND, ROOT, census, changed, cli, config, fund, refusal, saved
from valuation.batch import cluster

pytestmark = pytest.mark.xdist_group("store")
SETTINGS = config(census={"leavers": "exits"})
SECRETS = os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"]


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with object_store.server(tmp_path_factory.mktemp("store")) as port:
        yield port


class Bucket:
    def __init__(self, port):
        self.name, self.client, self.relay = (
            uuid.uuid4().hex,
            object_store.client(port),
            object_store.Relay(port),
        )
        self.client.create_bucket(Bucket=self.name)

    def __truediv__(self, key):
        return f"s3://{self.name}/{key}"

    def put(self, key, content):
        if isinstance(content, pl.DataFrame):
            frame, content = content, io.BytesIO()
            frame.write_csv(content) if key.endswith(".csv") else frame.write_parquet(content)
            content = content.getvalue()
        self.client.put_object(Bucket=self.name, Key=key, Body=content)
        return self / key

    def files(self, prefix=""):
        listed = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", ())
        return {
            entry["Key"].removeprefix(prefix): self.client.get_object(Bucket=self.name, Key=entry["Key"])[
                "Body"
            ].read()
            for entry in listed
            if not entry["Key"].endswith("/")
        }

    def fails(self, pattern, fault, times=1000):
        turns = iter(range(times, 0, -1))
        self.relay.fault = lambda request: re.search(pattern, request) and next(turns, 0) and fault


@pytest.fixture
def bucket(port, monkeypatch, tmp_path):
    """The product reaches it through the relay. Afterwards no copy of members' data may be left."""
    made, temporary = Bucket(port), tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{made.relay.port}")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    yield made
    made.relay.close()
    assert [path.name for path in temporary.glob("valuation-*") if "kernels" not in path.name] == []


def local(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def run_ids_by_the_manual(files, folder):
    """On a copy, since DuckDB would download an extension to read a URL."""
    folder.mkdir()
    for name, content in files.items():
        (folder / name).write_bytes(content)
    query = re.search(
        r"SELECT DISTINCT[^`]*", (ROOT / "docs" / "reference" / "object-stores.md").read_text("utf-8")
    )[0]
    return len(duckdb.sql(query.replace("s3://results/latest", str(folder))).fetchall())


def night(number):
    members = fund(60).drop("joint_id").with_columns(pl.col("age", "service") + number / 12)
    return members.with_columns(
        exit_date=pl.when(pl.col("age") < 24).then(pl.lit("2027-01-15"))
    ), f"2027-0{number + 1}-01"


def test_a_run_from_the_command_line_publishes_the_bytes_of_a_local_run(bucket, tmp_path):
    members, *settings = saved(tmp_path, fund(50), SETTINGS)
    url = bucket.put("in/census.parquet", members.read_bytes())
    done = cli("run", url, *settings, "--out", bucket / "nights/1/", "--json")
    valuation.value(members, settings[1], out=tmp_path / "out")
    ours, expected = bucket.files("nights/1/"), local(tmp_path / "out")
    assert ours.pop("run.json").decode().replace(url, str(members)) == expected.pop("run.json").decode()
    assert ours == expected
    assert json.loads(done.stdout)["rows"]["valued"] == 50
    written = [request for request in bucket.relay.requests if request.startswith(("PUT", "POST", "DELETE"))]
    first = next(place for place, request in enumerate(written) if "run.json" in request)
    assert first > len(expected)
    assert all("run.json" in request for request in written[first:])
    everything = done.stdout + done.stderr + str(bucket.files("nights/"))
    assert [secret for secret in SECRETS if secret in everything] == []


def test_every_command_takes_runs_in_a_store(bucket, tmp_path):
    found = []
    for root in (bucket / "nights", tmp_path / "nights"):
        for number in range(3):
            members, date = night(number)
            last = valuation.value(
                members, SETTINGS, out=f"{root}/{number}", date=date, after=f"{root}/0" if number else None
            )
        compared = valuation.compare(f"{root}/1", last, out=f"{root}/2")
        study = valuation.experience(f"{root}/*", out=f"{root}/2")
        checked = valuation.check(members.head(40), SETTINGS, against=f"{root}/1", date=date)
        for form in ("html", "xlsx", "xlsx"):
            assert str(valuation.report(f"{root}/2", format=form)) == f"{root}/2/report.{form}"
        found.append(
            [last.members, last.history, compared.movement_members, study.experience, checked.suspects]
        )
    for ours, expected in zip(*found, strict=True):
        assert len(ours)
        assert_frame_equal(ours, expected, check_exact=True)
    ours, expected = bucket.files("nights/2/"), local(tmp_path / "nights" / "2")
    assert (ours.keys(), ours["report.html"]) == (expected.keys(), expected["report.html"])

    valuation.value(census(), config(), out=bucket / "nights/2")
    assert bucket.files("nights/2/").keys() == {
        *(f"{name}.parquet" for name in ("members", "summary", "ages", "commutation")),
        "tables.json",
        "run.json",
    }


def test_a_census_of_over_a_thousand_keys_with_partitions(bucket, port, monkeypatch):
    """A listing gives at most 1,000 keys at a time."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
    members = fund(1030).drop("joint_id")
    files = {
        f"census/unit={row['unit'][0]}/part-{number}.parquet": row.drop("unit")
        for number, row in enumerate(members.iter_slices(1))
    }
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(bucket.put, files, files.values()))
    bucket.put("census/_SUCCESS", b"")
    settings = config(output={"keep": ["unit"]})
    ours, expected = (
        valuation.value(source, settings, strict=True).members for source in (bucket / "census", members)
    )
    assert_frame_equal(ours.sort("member_id"), expected.sort("member_id"), check_exact=True)


def test_globs_other_formats_and_a_file_of_exits(bucket):
    members = fund(30).drop("joint_id")
    bucket.put("in/2026/a b.csv", members[:10])
    bucket.put("in/2026/old/b.parquet", members[10:])
    bucket.put("in/2026/.hidden.csv", members)
    exits = bucket.put("in/2026/left.csv", pl.DataFrame({"member_id": ["x"], "exit_date": ["2026-06-30"]}))
    settings = config(census={"exits": exits})
    for pattern, rows in (("in", 30), ("in/*/*.csv", 10), ("in/**/?.parquet", 20), ("i[mn]/**", 30)):
        result = valuation.value(bucket / pattern, settings)
        assert (result.record["rows"]["valued"], len(result.exits)) == (rows, 1)
    assert "no census file is there" in refusal(bucket / "in/2025", settings)
    bad = bucket.put("bad.csv", census({}, {"age": -1.0}))
    assert f"{bad}, row 2" in refusal(bad, config())


def test_a_connection_that_drops_once_is_tried_again(bucket, monkeypatch):
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "3")
    url = bucket.put("census.csv", members := fund(2000))
    faults = {"GET .*census.csv": "cut", "PUT .*members.parquet.data": "drop"}
    bucket.relay.fault = lambda request: next(
        (faults.pop(pattern) for pattern in [*faults] if re.search(pattern, request)), None
    )
    result = valuation.value(url, config(), out=bucket / "out")
    assert not faults
    assert_frame_equal(result.members, valuation.value(members, config()).members, check_exact=True)


def test_a_census_that_is_cut_short_is_never_valued(bucket):
    url = bucket.put("census.csv", fund(2000))
    bucket.fails("GET .*census.csv", "cut")
    with pytest.raises(StoreFailure, match=r"census\.csv could not be read .*NETWORK_CONNECTION"):
        valuation.value(url, config(), out=bucket / "out")
    assert bucket.files("out/") == {}


def test_a_census_that_is_replaced_between_two_requests(bucket, monkeypatch):
    monkeypatch.setattr(store_path, "_CHUNK_BYTES", 1000)
    text = fund(30).write_csv().encode()
    url = bucket.put("census.csv", text)
    bucket.relay.fault = lambda request: (
        sum("GET" in request for request in bucket.relay.requests) == 2
        and bucket.put("census.csv", text.replace(b"1", b"2"))
    )
    assert "changed while it was being read" in refusal(url, config())


def test_a_lost_connection_during_the_upload_leaves_the_old_set(bucket, tmp_path):
    valuation.value(census(), config(), out=bucket / "out")
    before = bucket.files("out/")
    bucket.fails("PUT .*summary.parquet.data", "drop")
    done = cli("run", *saved(tmp_path, fund(5)), "--out", bucket / "out", status=1)
    assert "nothing was published" in done.stderr
    assert bucket.files("out/") == before


def test_a_lost_connection_during_the_switch_leaves_a_mixed_set_that_is_refused(bucket, tmp_path):
    first = valuation.value(census(), config(), out=bucket / "out")
    bucket.fails("PUT .*/out/summary.parquet", "drop")
    answer = json.loads(
        cli("run", *saved(tmp_path, fund(5)), "--out", bucket / "out", "--json", status=1).stdout
    )
    assert answer["errors"][0]["kind"] == "mixed set"
    assert "nothing was published" not in answer["message"]
    assert json.loads(bucket.files("out/")["run.json"])["run_id"] == first.record["run_id"]
    assert run_ids_by_the_manual(bucket.files("out/"), tmp_path / "mixed") == 2
    with pytest.raises(valuation.InputError, match="holds a mixed set") as caught:
        valuation.report(bucket / "out")
    assert caught.value.errors[0]["kind"] == "mixed set"
    with pytest.raises(valuation.InputError, match="no longer holds this result"):
        _ = first.members
    bucket.fails("nothing", None)
    mended = pickle.loads(pickle.dumps(valuation.value(fund(5), config(), out=bucket / "out")))
    assert len(valuation.compare(mended, mended).movement_members) == len(mended.members) == 5
    assert run_ids_by_the_manual(bucket.files("out/"), tmp_path / "whole") == 1


@pytest.mark.parametrize(
    ("hangs", "number"), [("census.parquet", signal.SIGINT), ("PUT .*summary.parquet.data", signal.SIGTERM)]
)
def test_a_signal_ends_a_run_although_the_store_does_not_answer(bucket, tmp_path, hangs, number):
    url, reached, thawed = bucket.put("census.parquet", census()), threading.Event(), threading.Event()
    bucket.relay.fault = lambda request: (
        re.search(hangs, request) and not reached.set() and thawed.wait() and "drop"
    )
    with subprocess.Popen([*COMMAND, "run", url, *saved(tmp_path)[1:], "--out", bucket / "out"]) as run:
        try:
            assert reached.wait(50)
            run.send_signal(number)
            # The client's own patience is a minute.
            assert run.wait(45) in (128 + number, -number)
        finally:
            thawed.set()
    assert bucket.files("out/") == {}


@pytest.mark.parametrize(("fault", "ids"), [(None, 1), ("drop", 2)])
def test_a_signal_during_the_switch_waits_for_it_and_does_not_hide_its_failure(bucket, tmp_path, fault, ids):
    first = valuation.value(census(), config(), out=bucket / "out")
    command = [*COMMAND, "run", *saved(tmp_path, fund(5)), "--out", bucket / "out"]
    bucket.relay.fault = lambda request: (
        re.search("PUT .*/out/summary.parquet", request)
        and not (run.terminate() or time.sleep(0.2))
        and fault
    )
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        assert ("Failed while publishing" in run.communicate()[1]) == bool(fault)
    assert (run.returncode, run_ids_by_the_manual(bucket.files("out/"), tmp_path / "copy")) == (
        -signal.SIGTERM,
        ids,
    )
    assert (first.record["run_id"].encode() in bucket.files("out/")["run.json"]) == bool(fault)


def test_half_a_comparison_is_never_mixed_with_the_last_one(bucket):
    """Both would have the later run's id."""
    runs = [valuation.value(fund(size), config(), out=bucket / str(size)) for size in (3, 4, 5)]
    valuation.compare(runs[0], runs[2], out=bucket / "5")
    bucket.fails("PUT .*/5/movement_members.parquet", "drop")
    with pytest.raises(MixedSet):
        valuation.compare(runs[1], runs[2], out=bucket / "5")
    assert {"movement.parquet", "movement_members.parquet"}.isdisjoint(bucket.files("5/"))


def test_a_file_that_cannot_be_read_is_not_taken_as_absent(bucket, monkeypatch):
    monkeypatch.setattr(store_path, "_SMALL_BYTES", 0)
    valuation.value(night(1)[0], SETTINGS, out=bucket / "out", date=night(1)[1])
    bucket.fails("exits.parquet", "drop")
    with pytest.raises(StoreFailure):
        valuation.report(bucket / "out")


def test_another_run_that_publishes_at_the_same_time_is_noticed(bucket, tmp_path):
    valuation.value(fund(3), config(), out=tmp_path / "other")
    bucket.relay.fault = lambda request: (
        "POST" in request
        and "run.json" in request
        and bucket.put("out/ages.parquet", local(tmp_path / "other")["ages.parquet"])
    )
    with pytest.raises(MixedSet, match="at the same time"):
        valuation.value(census(), config(), out=bucket / "out")


@pytest.mark.parametrize("request_refused", ["census", "list-type", "POST|PUT"])
def test_a_refusal_names_the_place_and_no_credential(bucket, tmp_path, request_refused, caplog):
    url = bucket.put("census.parquet", census())
    bucket.fails(request_refused, "refuse")
    message = refusal(url, config(), out=bucket / "out")
    assert re.match(rf"{bucket / ''}\S+: the store refused .*ACCESS_DENIED.*AWS_ACCESS_KEY_ID", message)
    assert [secret for secret in SECRETS if secret in message + caplog.text] == []
    assert bucket.files("out/") == {}


@pytest.mark.skipif(not object_store.has_minio(), reason="only MinIO checks a request's signature")
def test_a_wrong_secret(bucket, tmp_path):
    wrong = {"AWS_SECRET_ACCESS_KEY": "not-the-secret", "VALUATION_DEBUG": "1"}
    done = cli("run", *saved(tmp_path), "--out", bucket / "out", env=wrong, status=2)
    assert "SIGNATURE_DOES_NOT_MATCH" in done.stderr
    assert "not-the-secret" not in done.stderr


def test_a_bucket_that_is_not_there(bucket):
    assert "no such bucket" in refusal("s3://no-such-bucket/census", config())
    assert "no such bucket" in refusal(census(), config(), out="s3://no-such-bucket/out")


def test_files_of_others_are_left_alone(bucket):
    bucket.put("out/notes.txt", b"mine")
    bucket.put("out/exits.parquet", census())
    before = bucket.files("out/")
    result = valuation.value(census(), config(), out=bucket / "out")
    assert before.items() <= bucket.files("out/").items()
    assert "exits.parquet was not written by this engine" in refusal(census(), SETTINGS, out=bucket / "out")
    assert "is an input" in refusal(bucket / "out/members.parquet", config(), out=bucket / "out")
    assert "The next run would read" in refusal(bucket / "*/*.parquet", config(), out=bucket / "out")
    assert "is not a folder" in refusal(census(), config(), out=bucket / "out/notes.txt")
    assert len(result.members) == 1


def test_what_a_killed_run_left_is_removed_only_once_it_is_old(bucket, monkeypatch):
    left = f".valuation-{uuid.uuid4().hex}/members.parquet.data"
    bucket.put(f"out/{left}", b"")
    valuation.value(census(), config(), out=bucket / "out")
    assert left in bucket.files("out/")
    monkeypatch.setattr(publish_to_store, "_ABANDONED_AFTER", datetime.timedelta(minutes=-1))
    valuation.value(census(), config(), out=bucket / "out")
    assert left not in bucket.files("out/")


def test_large_files_are_read_in_parts_and_written_straight_to_their_names(bucket, monkeypatch):
    monkeypatch.setattr(store_path, "_SMALL_BYTES", 100)
    monkeypatch.setattr(store_path, "_CHUNK_BYTES", 20_000)
    monkeypatch.setattr(publish_to_store, "_LARGEST_COPY", 20_000)
    ours = valuation.value(bucket.put("census.parquet", fund(2000)), config(), out=bucket / "out")
    assert not [request for request in bucket.relay.requests if "members.parquet.data" in request]
    assert_frame_equal(ours.members, valuation.value(fund(2000), config()).members, check_exact=True)
    assert valuation.compare(ours, ours).movement["amount"][0] == pytest.approx(ours.members["al"].sum())


def test_a_cluster_publishes_single_files_and_its_local_parts_can_be_read_from_a_store(
    bucket, tmp_path, monkeypatch
):
    url, settings = bucket.put("census.parquet", fund(30)), changed(config(), output={"benefits": True})
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None, **options) as workers:
        on_cluster = {"scheduler": workers.scheduler_address, "batch_size": 7}
        expected = valuation.value(url, settings, out=tmp_path / "out", **on_cluster)
        for path in filter(Path.is_file, (tmp_path / "out").rglob("*")):
            bucket.put(path.relative_to(tmp_path).as_posix(), path.read_bytes())
        assert len(valuation.compare(bucket / "out", expected).movement_members) == 30
        ours = valuation.value(url, settings, out=bucket / "out", **on_cluster)
        with (
            cluster.connected(workers.scheduler_address) as own,
            pytest.raises(valuation.InputError, match="Set TMPDIR"),
        ):
            own.check_shared(tmp_path / "not" / "seen")
    assert [name for name in bucket.files("out/") if "/" in name] == []
    assert_frame_equal(ours.benefits, expected.benefits, check_exact=True)


@pytest.mark.parametrize(
    "url",
    [
        "s3://KEYID:hush@bucket/census.parquet",
        "s3://KEYID:hush/hush@bucket/census.parquet",
        "s3://bucket/census.parquet?X-Amz-Signature=hush",
        "ftp://hush@127.0.0.1/census.csv",
        "abfss://box@account.dfs.core.windows.net/a.csv?sig=hush",
    ],
)
def test_a_url_with_a_credential_is_refused_and_not_repeated(url):
    messages = [
        refusal(url, config()),
        refusal(census(), url),
        refusal(census(), config(), out=url),
        refusal(census(), config(), after=url),
        refusal(census(), config(), scheduler=url),
        refusal(census(), config(assumptions={"mortality": url})),
        refusal(census(), config(projection={"entrants": url})),
        refusal(census(), config() | {"extends": url}),
    ]
    assert [text for text in messages if "hush" in text or "so it is not shown here" not in text] == []


def test_an_endpoint_with_a_credential_is_refused_and_not_repeated(monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://me:hush@127.0.0.1:9")
    message = refusal("s3://bucket/census.csv", config())
    assert "AWS_ENDPOINT_URL" in message
    assert "hush" not in message


@pytest.mark.parametrize("pattern", ["census", "census/*/*.csv", "*/unit=*"])
def test_a_client_that_lists_no_folders_loses_no_member(tmp_path, monkeypatch, pattern):
    """Google's is one. A folder on the disk stands in for that store."""
    disk = fs.SubTreeFileSystem(str(tmp_path), fs.LocalFileSystem())

    def get_file_info(asked):
        found = disk.get_file_info(asked)
        return [info for info in found if info.is_file] if isinstance(found, list) else found

    client = types.SimpleNamespace(get_file_info=get_file_info, open_input_file=disk.open_input_file)
    monkeypatch.setattr(store_clients, "connected", lambda *_: client)
    for (unit,), members in fund(20).drop("joint_id").group_by("unit"):
        (folder := tmp_path / "bucket" / "census" / f"unit={unit}").mkdir(parents=True)
        members.drop("unit").write_csv(folder / "part.csv")
    assert len(valuation.value(f"gs://bucket/{pattern}", config(output={"keep": ["unit"]})).members) == 20


@pytest.mark.parametrize("size", [0, 10])
@pytest.mark.parametrize("order", [1, -1])
def test_a_key_that_is_also_a_folder_hides_nothing(monkeypatch, size, order):
    """MinIO does not allow one, but S3 does. Some tools mark each folder with an empty one."""
    listing = [
        fs.FileInfo(f"bucket/{key}", fs.FileType.File, size=length)
        for key, length in (("a", size), ("a/b.csv", 5))
    ]
    client = types.SimpleNamespace(get_file_info=lambda _: listing[::order])
    monkeypatch.setattr(store_clients, "connected", lambda *_: client)
    (root := store_path.StorePath.of("s3://bucket")).list_below(all_levels=True)
    with (
        pytest.raises(valuation.InputError, match="both a file and a folder")
        if size
        else contextlib.nullcontext()
    ):
        assert (root / "a").is_dir()
