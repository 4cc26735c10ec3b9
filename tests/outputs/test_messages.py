"""The stored messages get a heading and become Indonesian, and their entries keep up with the source."""

import ast
import bisect
import functools
import itertools
import re
import tomllib

import polars as pl
import pytest

import valuation
from outputs.messages import OTHER, heading_of, in_indonesian
from tests.support import PENSION, ROOT, TMI_2011, census, config
from valuation.commands import reading_tables

ONLY_IN_CHECK = ("harmless_notes", "implausible")
# These return or yield warnings, which another module records.
WORDING = re.compile(
    r"doubts|contract_staff|own_columns|exit_columns|idle_settings|census_fit"
    r"|read_differently|restated_indices|verdicts|first_year|carrying"
)
TABLES = tomllib.loads((ROOT / "outputs" / "messages_id.toml").read_text("utf-8"))
ENTRIES = [entry for table in TABLES.values() for entry in table.items()]
OF_WARNINGS = TABLES.keys() - {"Rejected rows", "How the inputs were read", "Phrases", "Kinds of table"}
ENGLISH = re.compile(
    r"\b(the|an?|is|are|has|and|or|of|to|in|by|with|not|for|it|rows?|columns?|yearly|first|male|fraction)\b",
    re.IGNORECASE,
)


@functools.cache
def modules():
    paths = [path for package in ("inputs", "valuation") for path in sorted((ROOT / package).rglob("*.py"))]
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8")) for path in paths}


def english_in(text):
    """Returns the English words in the text. Quoted text is skipped, since it is the user's or a formula."""
    return ENGLISH.findall(re.sub(r"'[^']*'|\"[^\"]*\"", "", text))


def test_each_entry_uses_every_part_of_its_english_and_no_other():
    for english, indonesian in ENTRIES:
        used = {int(place) for place in re.findall(r"\{(\d+)(?:!t)?\}", indonesian)}
        assert used == set(range(english.count("{}"))), english
        assert "{}" not in indonesian, english


def test_each_entry_is_still_worded_as_the_source_words_it():
    nodes = (node for tree in modules().values() for node in ast.walk(tree))
    texts = {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
    texts = {part for text in texts for part in re.split(r"\{\w*\}", text)}
    ordered, joined = sorted(texts), "\0".join(texts) + "\0"

    def goes_on(remainder):
        """Returns whether the text is some whole strings of the source, followed by the start of another."""
        return ordered[bisect.bisect_left(ordered, remainder, hi=len(ordered) - 1)].startswith(
            remainder
        ) or any(remainder[:cut] in texts and goes_on(remainder[cut:]) for cut in range(1, len(remainder)))

    def is_written(piece):
        """Returns whether the source has this text, in one string or running on from one into others."""
        cuts = (cut for cut in range(1, len(piece)) if goes_on(piece[cut:]))
        return piece in joined or any(f"{piece[:cut]}\0" in joined for cut in cuts)

    pieces = {piece for english, _ in ENTRIES for piece in english.split("{}") if len(piece) > 15}
    pieces -= TABLES["Kinds of table"].keys()
    assert sorted(itertools.filterfalse(is_written, pieces)) == []
    assert not is_written("Some active members have a wage of 0. Fill it in")


def filled(node, names):
    """Returns the text that a syntax node builds, with a dummy for each unknown part.

    Where the code chooses between two wordings, the first is taken.
    """
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.JoinedStr(values=parts):
            return "".join(filled(part, names) for part in parts)
        case (
            ast.FormattedValue(value=inner)
            | ast.IfExp(body=inner)
            | ast.Tuple(elts=[inner, *_])
            | ast.BinOp(op=ast.Mult(), left=inner)
        ):
            return filled(inner, names)
        case ast.Name(id=name) if name in names:
            return filled(
                names[name], {other: definition for other, definition in names.items() if other != name}
            )
    return "X"


def assigned(nodes):
    """Returns the first value that these syntax nodes assign to each name."""
    return {
        node.targets[0].id: node.value
        for node in reversed([*nodes])
        if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)
    }


def worded_in(function, path):
    for node in ast.walk(function):
        match node:
            case ast.Call(func=called, args=[message, *_]):
                if re.search(r"^add$|warnings\.add$", ast.unparse(called)):
                    yield message
            case ast.Yield(value=message) | ast.Return(value=message) if WORDING.search(path):
                yield message
            case ast.Dict(values=messages) if WORDING.search(path):
                yield from messages


def warnings_in_the_source():
    for path, tree in modules().items():
        for function in (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)):
            if function.name not in ONLY_IN_CHECK:
                for node in worded_in(function, path):
                    message = filled(node, assigned(tree.body) | assigned(ast.walk(function)))
                    if message.count(" ") > 3:
                        yield message


def test_every_warning_in_the_source_has_a_heading():
    messages = [*warnings_in_the_source()]
    assert len(messages) > 100
    assert [message for message in messages if heading_of(message) not in OF_WARNINGS] == []


@pytest.mark.parametrize(
    "message",
    [
        "Nobody has written this yet.",
        "The benefit 'a' and 'b' is not for active, deferred, child or male rows; it is negative at age 5.",
    ],
)
def test_a_message_that_is_not_known_stays_as_it_is(message):
    assert (heading_of(message), in_indonesian(message)) == (OTHER, message)


def test_the_warnings_and_the_reading_of_a_csv_census_become_indonesian(tmp_path):
    path = tmp_path / "male.csv"
    path.write_text(
        "NIK;JK;Tgl Lahir;Masa Kerja;Gaji;Tunjangan A;Tunjangan B;Jenis;yearly\n"
        "a1;L;25/03/1986;10;9.000.000;1;1;PKWT;1\n"
        "a2;L;01/04/1980;12;0;1;1;Kontrak;1\n"
        "Total;;;;9.000.000;;;;\n"
    )
    settings = config(assumptions={"mortality": TMI_2011}, scenarios=[{"name": "active"}])
    record = valuation.value(path, settings).record
    read = []
    for part in reading_tables.parts(record["reading"]):
        if isinstance(part, str):
            read.append(part)
        else:
            read += part.select(pl.selectors.matches("^(How|For|Read from|By)$")).unpivot()["value"].to_list()
    assert {*map(heading_of, record["warnings"])} == {"Member data", "Tables and assumptions"}
    translated = "\n".join(map(in_indonesian, [*record["warnings"], *read])).replace(str(path), "BERKAS")
    assert english_in(re.sub(r"columns(\.| =)|\S*tmi_2011\S*", "", translated)) == []
    assert "BERKAS: 'Tunjangan A' dan 'Tunjangan B' tidak dipakai." in translated
    assert "dengan pemisah titik koma; 2 baris, tidak termasuk 1 baris jumlah." in translated
    assert "Skenario 'active' tidak mengubah apa pun." in translated


def test_the_reasons_of_rejected_rows_become_indonesian_however_many_a_row_has():
    faults = [
        {"sex": "yearly"},
        {"salary": "the first, or 3 rows"},
        {"salary": None},
        {"age": "5"},
        {"service": "-1"},
        {"birth_date": "male"},
        {"count": "0"},
        {"joint_id": "j"},
        {"member_id": "twice"},
    ]
    several = [combination for size in (1, 2, 3) for combination in itertools.combinations(faults, size)]
    usual = {"age": "40", "service": "10", "salary": "100000000"}
    rows = [functools.reduce(dict.__or__, combination, usual) for combination in several]
    settings = config(PENSION, census={"max_rejected_share": 1.0})
    reasons = valuation.value(census(*rows, usual), settings, skip_bad_rows=True).rejects["reason"]
    translated = [*map(in_indonesian, reasons)]
    assert len(translated) == len(rows)
    assert [translation for translation in translated if english_in(translation)] == []
    assert [re.findall("'.*?'", reason.replace("'s ", "")) for reason in reasons] == [
        re.findall("'.*?'", translation) for translation in translated
    ]
    assert translated[1] == "salary 'the first, or 3 rows' bukan angka"


def test_the_parts_of_a_formulas_fault_are_translated_in_turn():
    reason = (
        "the benefit 'child' divides by zero at age 41 in the scenario 'male', in 'pay / (age - 41)' "
        "(amount of the benefit 'child'); guard it with 'a if test else b'"
    )
    assert in_indonesian(reason) == (
        "manfaat 'child' membagi dengan nol pada usia 41 dalam skenario 'male', dalam 'pay / (age - 41)' "
        "(amount pada manfaat 'child'); amankan dengan 'a if syarat else b'"
    )
