"""Leavers in the census, and in a file of their own."""

import re
from datetime import date

import polars as pl
import pytest
import xlsxwriter

import valuation
from inputs.census.exit_reasons import reason_of
from tests.support import PENSION, census, cli, close, config, refusal, saved

LEFT, AHEAD = date(2026, 6, 30), date(2027, 1, 1)
EXITS = config(census={"leavers": "exits"})
PENSIONER = {"status": "pensioner", "age": 65.0, "pension": 1e7}
SURVIVOR = PENSIONER | {"status": "survivor"}


def exits_of(result):
    return result.exits.select("member_id", "exit_date", "exit_reason", "exit_paid").rows()


def with_file(folder, text, **options):
    (folder / "exits.csv").write_text(text)
    return config(census={"exits": str(folder / "exits.csv"), **options})


@pytest.mark.parametrize(
    ("reason", "texts"),
    [
        (
            "retirement",
            "Pensiun|PENSIUN DINI|PHK karena usia pensiun|Purna Bakti|BUP|Early Retirement|Retired",
        ),
        (
            "withdrawal",
            "Mengundurkan Diri|01 - Resign (better offer)|Habis masa kontrak|End of Contract|Mangkir",
        ),
        ("withdrawal", "Berhenti atas permintaan sendiri|Voluntary termination|PHK - Pelanggaran Berat"),
        ("disability", "Cacat|Pensiun Cacat|Sakit berkepanjangan|Ill-health retirement"),
        ("death", "Meninggal Dunia|Wafat|Meninggal: kecelakaan|Deceased|Death in Service"),
        ("redundancy", "PHK Efisiensi|PHK (restrukturisasi)|Laid-off|Made redundant|Perusahaan pailit"),
        ("transfer", "Mutasi|Transferred|Pengalihan dana"),
        ("unknown", "Lainnya|Lain-lain|Other"),
        (
            None,
            "PHK|Terminated|Diberhentikan|Orang tua meninggal|Ikut suami mutasi|Resign - suami meninggal|7|?",
        ),
        (None, "Belum pensiun|Pensiun/Meninggal|Involuntary|Tidak meninggal|Resign - Batal|Pensiun (Sakit)"),
    ],
)
def test_reasons_as_personnel_systems_write_them(reason, texts):
    assert {text: reason_of(text) for text in texts.split("|")} == dict.fromkeys(texts.split("|"), reason)


def test_a_leaver_is_an_exit_and_needs_nothing_else(tmp_path):
    left = {"exit_date": LEFT, "exit_reason": "Resign", "exit_paid": 5e6, "salary": None, "sex": None}
    members = census(
        {}, left, {"exit_date": AHEAD, "exit_reason": "Resign"}, {"exit_date": date(2026, 12, 31)}
    )
    done = cli("run", *saved(tmp_path, members, EXITS), "--out", tmp_path / "out", "--strict")
    assert "Left out 2 rows of leavers, and recorded 2 exits" in done.stderr
    result = valuation.value(members, EXITS, batch_size=1)
    assert result.exits.equals(pl.read_parquet(tmp_path / "out" / "exits.parquet"))
    assert exits_of(result) == [("m1", LEFT, "withdrawal", 5e6), ("m3", date(2026, 12, 31), "unknown", None)]
    assert result.record["rows"] == {"read": 4, "valued": 2, "rejected": 0, "left": 2}
    assert result.members["al"].sum() == close(valuation.value(census({}, {}), config()).members["al"].sum())
    assert 'leavers = "exits"' in refusal(members, config())
    assert (
        "has left, and is not valued"
        in cli("explain", *saved(tmp_path, members, EXITS), "--member", "m1", status=2).stderr
    )


@pytest.mark.parametrize(
    ("row", "is_valued", "reason"),
    [
        ({"exit_date": date(2010, 1, 1)}, True, "unknown"),  # hired again since
        ({"exit_date": date(1900, 1, 1)}, True, None),
        ({"status": "Meninggal"}, False, "death"),
        ({"status": "Mengundurkan Diri", "exit_date": LEFT}, False, "withdrawal"),
        ({"status": "Non Aktif", "exit_date": LEFT}, False, "unknown"),
        ({"status": "Pensiun", "exit_date": LEFT}, False, "retirement"),  # the plan pays no pensions
        ({"Tanggal Meninggal": LEFT}, False, "death"),
        ({"Resign Date": LEFT}, False, "unknown"),
        ({"Tanggal Resign": LEFT, "Tanggal Meninggal": None}, False, "withdrawal"),
        (PENSIONER | {"exit_date": LEFT, "exit_reason": "Pensiun"}, True, "retirement"),
        (PENSIONER | {"exit_date": LEFT}, True, "unknown"),
        (PENSIONER | {"exit_date": LEFT, "pension": 0}, False, "unknown"),
        (PENSIONER | {"exit_date": LEFT, "exit_reason": "Wafat"}, False, "death"),
        (PENSIONER | {"Tanggal Keluar": date(2017, 1, 1), "Tanggal Wafat": LEFT}, False, "death"),
        (
            SURVIVOR | {"exit_date": LEFT, "exit_reason": "death", "pension_start_date": date(2026, 7, 1)},
            True,
            "death",
        ),
        (
            SURVIVOR | {"exit_date": LEFT, "exit_reason": "death", "pension_start_date": date(2020, 1, 1)},
            False,
            "death",
        ),
    ],
)
def test_which_rows_are_still_valued(row, is_valued, reason):
    result = valuation.value(census({}, row), EXITS, strict=True)
    assert ("m1" in result.members["member_id"], [*result.exits["exit_reason"]]) == (
        is_valued,
        [reason] * bool(reason),
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"status": "Resign", "exit_date": AHEAD}, "is ahead"),
        ({"status": "Non Aktif"}, "someone who has left"),
        ({"status": "MPP", "exit_date": LEFT}, "status 'MPP' is not one of"),
        ({"status": "Resign", "exit_date": date(1990, 1, 1)}, "too early"),
        ({"exit_date": date(2009, 1, 1), "exit_reason": "death"}, "before the date of hire"),
        ({"exit_date": "soon"}, "is not a date"),
        ({"exit_date": LEFT, "exit_paid": -1}, "exit_paid -1.0 is negative"),
        ({"exit_date": LEFT, "exit_paid": "banyak"}, "is not a number"),
        ({"exit_date": LEFT, "member_id": None}, "member_id is missing"),
        ({"exit_date": LEFT, "member_id": "m0"}, "row 2 says that the member has left"),
        (PENSIONER | {"exit_date": LEFT, "pension": None}, "pension is missing"),
    ],
)
def test_bad_rows(row, message):
    assert message in refusal(census({"pension": 0.0}, row), EXITS)


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ({"exit_date": LEFT, "exit_reason": "PHK"}, 'values.exit_reason = { "PHK" = "unknown" }'),
        ({"exit_date": date(2018, 1, 1), "Rehire Date": date(2020, 1, 1)}, "came back is taken to have left"),
        ({"exit_date": LEFT, "Pesangon Dibayar": 1, "UPMK": 2}, 'exit_paid = ["UPMK", "Pesangon Dibayar"]'),
        ({"exit_reason": "Resign"}, "but no exit_date"),
        ({"exit_date": LEFT, "Keterangan": "sakit"}, 'exit_reason = "Keterangan"'),
        (SURVIVOR | {"exit_date": LEFT, "exit_reason": "death"}, "taken as their own"),
    ],
)
def test_what_is_in_doubt_is_a_warning(row, warning):
    assert warning in " ".join(valuation.value(census({}, row), EXITS).record["warnings"])


def test_a_status_that_is_a_word_for_leaving_or_is_not_known():
    gone, active = ({"status": status, "exit_date": LEFT} for status in ("Resign", "Aktif"))
    result = valuation.value(census({}, gone, active), EXITS)
    assert ([*result.exits["status"]], "say that the member is active" in result.record["warnings"][0]) == (
        [None, "active"],
        True,
    )
    assert "status 'MPP' is not one of" in refusal(census({}, gone | {"status": "MPP"}), EXITS)


def test_nothing_in_a_file_of_exits_is_dropped_in_silence(tmp_path):
    text = "member_id,exit_date,exit_paid\nx,2026-06-30,10\nx,2026-06-30,5\ny,2062-06-30,1\n"
    warnings = " ".join(valuation.value(census(), with_file(tmp_path, text)).record["warnings"])
    assert ("different reasons or payments for 1 exit" in warnings, "2062-06-30 is years" in warnings) == (
        True,
        True,
    )


def test_the_users_own_codes():
    members = census(
        {}, {"exit_date": LEFT, "Kode": "PHK"}, {"exit_date": LEFT, "Kode": "2"}, {"exit_date": LEFT}
    )
    options = {"leavers": "exits", "columns": {"exit_reason": "Kode"}}
    codes = {"exit_reason": {"phk": "redundancy", "2": "death", "": "withdrawal"}}
    result = valuation.value(members, config(census=options | {"values": codes}), strict=True)
    assert [*result.exits["exit_reason"]] == ["redundancy", "death", "withdrawal"]
    wrong = {"values": {"exit_reason": {"PHK": "redundant"}}}
    assert "Did you mean redundancy?" in refusal(members, config(census=options | wrong))


def test_one_who_was_hired_again_may_have_two_rows_but_two_valued_rows_are_still_bad():
    rows = {"service": 0.25}, {"member_id": "m0", "exit_date": LEFT}
    assert len(valuation.value(census(*rows), EXITS, strict=True).members) == 1
    assert "duplicate member_id: 2 rows" in refusal(census(*rows, {"member_id": "m0", "service": 0.1}), EXITS)


def test_a_partner_is_not_valued_on_a_status_with_someone_who_has_left():
    pair = census({"joint_id": "j"}, {"joint_id": "j", "exit_date": LEFT})
    assert "lone joint_id" in refusal(pair, EXITS)
    three = valuation.value(pl.concat([pair, pair[0].with_columns(member_id=pl.lit("x"))]), EXITS)
    two = valuation.value(census({"joint_id": "j"}, {"joint_id": "j"}), config())
    assert [*three.members["al"]] == close(two.members["al"])
    assert "have a joint_id" in three.record["warnings"][0]


def test_leavers_do_not_hide_a_broken_export():
    members = census({}, {"age": -1}, *[{"exit_date": LEFT}] * 8)
    settings = config(census={"leavers": "exits", "max_rejected_share": 0.2})
    assert "1 of 2 rows are rejected" in refusal(members, settings, skip_bad_rows=True)


def test_a_file_of_exits_is_read_as_a_census_is(tmp_path):
    text = (
        "Daftar Karyawan Keluar\nNIP;Tanggal Keluar;Alasan;Pesangon;unit\n007;30/06/2026;Mengundurkan "
        "diri;Rp "
        "1.500,50;x\nm1;01/02/2026;Pensiun;;\n008;;Wafat;0;\n009;15/01/2027;Resign;;\nTotal;;;1.500,50;\n"
    )
    settings = with_file(tmp_path, text, amounts_in=1000) | {"output": {"group_by": ["unit"]}}
    result = valuation.value(census({"unit": "a"}, PENSIONER), settings, strict=True, out=tmp_path / "out")
    assert exits_of(result) == [
        ("007", LEFT, "withdrawal", 1_500_500.0),
        ("m1", date(2026, 2, 1), "retirement", None),
        ("008", None, "death", 0.0),
    ]
    assert ([*result.members["member_id"]], [*result.exits["unit"]]) == (["m0", "m1"], ["x", None, None])
    assert str(tmp_path / "exits.csv") in result.record["hashes"]


def test_a_file_of_exits_may_be_empty_or_in_the_folder_of_the_census(tmp_path):
    (tmp_path / "data").mkdir()
    census({}, {}).write_csv(tmp_path / "data" / "members.csv")
    for text, count in (("member_id,exit_date\n", 0), ("member_id,exit_date\nx,2026-06-30\n", 1)):
        result = valuation.value(tmp_path / "data", with_file(tmp_path / "data", text), strict=True)
        assert (len(result.members), len(result.exits)) == (2, count)


def test_a_file_of_exits_that_contradicts_the_census_or_is_wrong(tmp_path):
    listed = with_file(
        tmp_path, "member_id,exit_date,exit_reason\nm0,2026-06-30,resign\nm1,2026-06-30,death\n"
    )
    members = census({}, PENSIONER, {})
    assert "exits.csv, row 1 says that the member has left" in refusal(members, listed)
    assert [*valuation.value(members, listed, skip_bad_rows=True).rejects["member_id"]] == ["m0", "m1"]
    assert "no column for exit_date or exit_reason" in refusal(
        members, with_file(tmp_path, "member_id,x\na,1\n")
    )
    assert "census.exits: " in refusal(members, config(census={"exits": str(tmp_path / "none.csv")}))


def test_the_exits_on_another_sheet_of_the_workbook(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "data.xlsx") as book:
        census({}).write_excel(book, "Aktif")
        pl.DataFrame({"NIK": ["x"], "Effective Date": [LEFT], "Reason": ["Laid off"]}).write_excel(
            book, "Keluar"
        )
    options = {"sheet": "Aktif", "exits": str(tmp_path / "data.xlsx")}
    assert "set [census] exits_sheet" in refusal(tmp_path / "data.xlsx", config(census=options))
    result = valuation.value(
        tmp_path / "data.xlsx", config(census=options | {"exits_sheet": "Keluar"}), strict=True
    )
    assert exits_of(result) == [("x", LEFT, "redundancy", None)]


def test_an_exit_in_both_places_is_stored_once(tmp_path):
    settings = with_file(tmp_path, "member_id,exit_date,exit_reason\nm1,2026-06-30,resign\n", leavers="exits")
    result = valuation.value(census({}, {"exit_date": LEFT, "exit_paid": 7.0}), settings, strict=True)
    assert exits_of(result) == [("m1", LEFT, "withdrawal", 7.0)]


def test_the_new_columns_may_be_kept_or_be_the_users_own():
    members = census({"exit_paid": 2.0}, {"exit_date": LEFT, "exit_reason": "Wafat", "exit_paid": 3.0})
    with_reason = valuation.value(members, EXITS | {"output": {"keep": ["exit_reason"]}}, strict=True)
    assert with_reason.exits.select("exit_reason", "group_exit_reason").row(0) == ("death", "Wafat")
    as_user_column = valuation.value(
        members, config(PENSION | {"amount": "exit_paid"}, census={"leavers": "exits"})
    )
    assert (as_user_column.exits["exit_paid"].item(), "meanings" in as_user_column.record["warnings"][0]) == (
        None,
        True,
    )


def test_init_offers_the_setting_and_then_asks_of_the_reasons(tmp_path):
    census({}, {"exit_date": LEFT, "Alasan Keluar": "PHK"}, {"status": "Habis Kontrak"}).write_csv(
        tmp_path / "a.csv"
    )
    assert "answer 2 questions" in cli("init", tmp_path, "--census", tmp_path / "a.csv").stdout
    settings = tmp_path / "valuation.toml"
    assert '# leavers = "exits"' in settings.read_text()
    settings.write_text(
        re.sub(r"(mark before it.\n)# ", r"\1", settings.read_text()).replace('"unknown"', '"redundancy"')
    )
    assert [*valuation.value(tmp_path / "a.csv", settings, strict=True).exits["exit_reason"]] == [
        "redundancy",
        "withdrawal",
    ]
