"""Staff on a fixed-term contract are valued as permanent, with a warning that names each way to settle it."""

import re
import tomllib
from datetime import date

import polars as pl
import pytest
import xlsxwriter

import valuation
from tests.support import PENSION, census, changed, cli, close, config, one, saved

RETIRED = {"age": 60.0, "pension": 1e7}


def settings_in(warning):
    """Returns the three settings that the warning offers, parsed exactly as they are printed.

    The first is the [census] key that confirms these staff. The others leave them out: a [census] key, and
    the `eligible` of each benefit.
    """
    pattern = r"set \[census\] (.*)\. To leave.*each benefit (.*), and make sure.*lines: (.*)\.$"
    confirming, eligible, lines = re.search(pattern, warning).groups()
    return [tomllib.loads(snippet) for snippet in (confirming, lines.replace("; ", "\n"), eligible)]


@pytest.mark.parametrize(
    ("header", "codes", "others"),
    [
        ("Status", ["PKWTT", "PKWT", "Kontrak", "Pensiun"], {}),
        ("status", ["permanent", "contract", "PKWT", "pensioner"], {}),
        ("Status Karyawan", ["Tetap", "PKWT II", "Karyawan Kontrak", "Tetap"], {"status": "pensioner"}),
        ("Status", [None, "PKWT", "Kontrak", "Pensiun"], {}),
        ("Catatan", [None, "P.K.W.T", "Kontrak s.d. Juni 2027", None], {"status": "pensioner"}),
        ("Ikatan", ["Non PKWT", "KKWT", "Perjanjian Kerja Waktu Tertentu", None], {"status": "pensioner"}),
        ("Keterangan", ["PKWTT", "Tidak Tetap", "Fixed-term", "-"], {"status": "pensioner"}),
    ],
)
def test_both_cures_work_as_they_are_printed(header, codes, others):
    rows = [{header: code} for code in codes]
    members = census(*rows[:3], rows[3] | RETIRED | others)
    permanent, retired = one()["al"], one(RETIRED | {"status": "pensioner"})["al"]
    result = valuation.value(members, config())
    (warning,) = result.record["warnings"]
    assert [*result.members["al"]] == close([permanent] * 3 + [retired])
    assert "valued as permanent" in warning

    confirming, columns, eligible = settings_in(warning)
    confirmed = valuation.value(members, config(census=confirming), strict=True)
    assert [*confirmed.members["al"]] == close([permanent] * 3 + [retired])
    left_out = valuation.value(members, config(PENSION | eligible, census=columns), strict=True)
    assert [*left_out.members["al"]] == close([permanent, 0, 0, retired])


def test_strict_stops_from_the_command_line(tmp_path):
    arguments = saved(tmp_path, census({"status": "PKWTT"}, {"status": "PKWT"}))
    done = cli("run", *arguments, "--strict", "--out", tmp_path / "out", status=2)
    assert 'values = { status = { "PKWT" = "active" } }' in done.stderr
    assert "fixed-term contract" in "".join(cli("check", *arguments).stderr)


@pytest.mark.parametrize(
    "cell",
    ["PKWTT", "Contract Manager", "Admin Kontrak", "Tetap", "P.K.W.T.T", "Waktu Tidak Tertentu", "Eks PKWT"],
)
def test_other_words_are_not_taken_for_a_contract(cell):
    assert valuation.value(census({"Jabatan": cell}), config()).record["warnings"] == []


@pytest.mark.parametrize("header", ["Jenis Karyawan", "Catatan"])
def test_a_column_that_only_groups_the_results_is_searched_to_its_end(header):
    members = census().join(pl.DataFrame({"number": range(30_000)}), how="cross")
    kind = pl.when(pl.col("number") == 29_999).then(pl.lit("PKWT")).otherwise(pl.lit("PKWTT"))
    members = members.with_columns(kind.alias(header), member_id="number").drop("number")
    settings = config(output={"group_by": [header]})
    (warning,) = valuation.value(members, settings).record["warnings"]
    confirmed = valuation.value(members, changed(settings, census=settings_in(warning)[0]), strict=True)
    assert [*confirmed.summary["members"]] == [1, 29_999]


def test_every_part_of_a_parquet_census_is_searched_and_one_warning_is_given(tmp_path):
    for part, kind in enumerate(["PKWTT", "PKWT", "PKWT"]):
        census({"member_id": f"m{part}", "Catatan": kind}).write_parquet(tmp_path / f"part-{part}.parquet")
    (warning,) = valuation.value(tmp_path, config()).record["warnings"]
    assert "part-1.parquet" in warning
    assert "fixed-term contract" in warning


def test_a_sheet_of_contract_staff(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "staff.xlsx") as book:
        census().write_excel(book, "Tetap")
        census({"member_id": "other"}).write_excel(book, "PKWT")
    sheets = {"sheet": ["Tetap", "PKWT"]}
    (warning,) = valuation.value(tmp_path / "staff.xlsx", config(census=sheets)).record["warnings"]
    assert 'default_status = { "PKWT" = "active" }' in warning
    confirmed = config(census=sheets | {"default_status": {"PKWT": "active"}})
    assert len(valuation.value(tmp_path / "staff.xlsx", confirmed, strict=True).members) == 2


def test_init_asks(tmp_path):
    census({"Status": "PKWTT"}, {"Status": "PKWT"}).write_csv(tmp_path / "staff.csv")
    cli("init", tmp_path, "--census", tmp_path / "staff.csv", "--template", "severance")
    assert '# values.status.PKWT = "active"' in (tmp_path / "valuation.toml").read_text()


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("PKWT", ["Tidak", "Ya"], True),
        ("PKWT", ["Tidak", None], False),
        ("Tanggal Akhir Kontrak", [None, date(2027, 6, 30)], True),
        ("Tanggal Akhir Kontrak", [None, None], False),
    ],
)
def test_a_header_that_marks_them(header, cells, warns):
    members = census(*({header: cell} for cell in cells))
    warnings = valuation.value(members, config()).record["warnings"]
    assert ["fixed-term" in warning and f'ignore = ["{header}"]' in warning for warning in warnings] == [
        True
    ] * warns


def test_a_word_that_the_settings_do_not_name_yet():
    members = census(*({"employment": employment} for employment in ("Tetap", "Kontrak", "PKWT")))
    result = valuation.value(members, config(PENSION | {"eligible": 'employment != "Kontrak"'}))
    (warning,) = result.record["warnings"]
    assert "do not name 'PKWT'" in warning
    named = valuation.value(members, config(PENSION | {"eligible": 'employment == "Tetap"'}))
    assert named.record["warnings"] == []


def test_a_key_that_init_has_written_already(tmp_path):
    arguments = saved(tmp_path)
    with (tmp_path / "valuation.toml").open("a") as settings:
        settings.write('[census]\ncolumns.sex = "sex"\ncolumns = { employment = "Status" }\n')
    assert 'written as columns.a = "A"' in cli("check", *arguments, status=2).stderr
