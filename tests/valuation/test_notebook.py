"""The Python functions take each other's results and frames, and their results show themselves."""

import doctest
import inspect
import multiprocessing
import re
import tempfile
import typing

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from inputs.settings.sections import Assumptions, Plan
from outputs.language import LANGUAGES
from tests.support import ROOT, TMI_2011, census, close, config, fund, refusal, whole_plan
from valuation import arguments

SETTINGS = whole_plan(
    assumptions={"mortality": TMI_2011}, census={"leavers": "exits"}, funding={"assets": 1e9}
)
FUNCTIONS = [
    exported for name in valuation.__all__ if inspect.isfunction(exported := getattr(valuation, name))
]


def two_runs(folder=None):
    members = fund(40).drop("joint_id")
    later = members.with_columns(
        pl.col("age", "service") + 1, exit_date=pl.when(pl.col("age") < 26).then(pl.lit("2027-06-30"))
    )
    return [
        valuation.value(rows, SETTINGS, date=f"{year}-12-31", out=folder and folder / str(year))
        for rows, year in ((members, 2026), (later, 2027))
    ]


def test_results_in_memory_do_all_that_their_folders_do(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.chdir(tmp_path)
    outcomes = []
    for before, after in (two_runs(), two_runs(tmp_path), [tmp_path / "2026", tmp_path / "2027"]):
        compared, study = valuation.compare(before, after), valuation.experience([before, after])
        checked = valuation.check(fund(30), SETTINGS, against=before)
        carried = valuation.value(fund(5), SETTINGS, date="2028-12-31", after=after)
        frames = [
            compared.movement_members,
            study.experience,
            study.experience_summary,
            checked.suspects,
            carried.history,
        ]
        outcomes.append(
            (
                frames,
                valuation.report(after),
                valuation.report(compared, out="movement.html").read_text("utf-8"),
            )
        )
    for frames, report, working_paper in outcomes[:2]:
        for ours, expected in zip(frames, outcomes[2][0], strict=True):
            assert len(ours)
            assert_frame_equal(ours, expected, check_exact=True)
        assert (report.read_bytes(), working_paper) == (
            (tmp_path / "2027" / "report.html").read_bytes(),
            outcomes[2][2],
        )
    assert [report.resolve().parent for _, report, _ in outcomes] == [
        tmp_path,
        tmp_path / "2027",
        tmp_path / "2027",
    ]
    assert [path for path in temporary.iterdir() if "kernels" not in path.name] == []


def test_a_result_is_never_taken_for_the_run_that_replaced_it(tmp_path):
    first = valuation.value(census(), config(), out=tmp_path)
    valuation.value(fund(3), config(), out=tmp_path)
    for use in (valuation.report, lambda result: valuation.compare(result, result)):
        with pytest.raises(valuation.InputError, match="no longer holds this result"):
            use(first)
    assert not (tmp_path / "report.html").exists()


def test_what_is_not_a_run_or_cannot_be_written(tmp_path):
    result = valuation.value(census(), config())
    (tmp_path / "mine.html").write_text("mine")
    for use, words in (
        (lambda: valuation.report(result, out=tmp_path / "mine.html"), "will not be replaced"),
        (lambda: valuation.report(result, out=tmp_path / "a.html", format="xlsx"), "ends in .xlsx"),
        (lambda: valuation.report(result.members), "The run is a DataFrame"),
        (lambda: valuation.compare(result, valuation.check(census(), config())), "not a whole set"),
        (lambda: valuation.experience(result), "The result at 2026-12-31 is the only run"),
    ):
        with pytest.raises(valuation.InputError, match=words):
            use()


def test_check_ends_as_the_command_does():
    members = census({}, {"age": -1.0}, {"age": 70.0})
    with pytest.raises(valuation.InputError, match="row 2"):
        valuation.check(members, config())
    checked = valuation.check(members, config(), skip_bad_rows=True)
    assert ([*checked.rejects["member_id"]], checked.by_status["rows"][-1]) == (["m1"], 2)
    with pytest.raises(valuation.InputError) as caught:
        valuation.check(members, config(), skip_bad_rows=True, strict=True)
    assert [error["message"] for error in caught.value.errors] == sorted(checked.warnings)
    assert "past" in checked.warnings[0]


@pytest.mark.parametrize(
    "kind",
    [
        lambda data: data,
        pl.DataFrame.lazy,
        pl.DataFrame.to_arrow,
        pl.DataFrame.to_pandas,
        lambda data: data.to_pandas().set_index(data.columns[0]).squeeze(axis=1),
    ],
)
def test_a_table_as_a_frame_equals_its_file(tmp_path, kind):
    frames = {
        "q": pl.read_csv(TMI_2011, comment_prefix="#"),
        "curve": pl.DataFrame({"term": [1, 10], "spot": [0.05, 0.07]}),
        "leaving": pl.DataFrame({"age": range(15, 60), "low": 1.0, "high": 9.0}),
    }
    for name, frame in frames.items():
        frame.write_csv(tmp_path / f"{name}.csv")

    def run(q, curve, leaving):
        withdrawal = {"file": leaving, "column": "high", "unit": "percent"}
        assumptions = {
            "mortality": {"male": q, "female": {"table": q, "setback": 3}},
            "interest": {"spot": curve},
        }
        scenario = {"name": "s", "assumptions": {"mortality": q}}
        settings = config(assumptions=assumptions, scenarios=[scenario])
        return valuation.value(fund(10), settings, overrides={"assumptions.withdrawal": withdrawal})

    ours, expected = run(*map(kind, frames.values())), run(*(tmp_path / f"{name}.csv" for name in frames))
    assert ours.members.equals(expected.members)
    assert ours.scenarios.equals(expected.scenarios)


def test_a_frame_that_changes_is_a_change_of_assumptions():
    tables = [pl.DataFrame({"age": range(111), "q": rate}) for rate in (0.02, 0.03)]
    before, after = (valuation.value(census(), config(assumptions={"mortality": table})) for table in tables)
    assert before.record["run_id"] != after.record["run_id"]
    moved = valuation.compare(before, after).movement.filter(line="assumptions")["amount"].item()
    assert moved == close(after.members["al"].item() - before.members["al"].item())
    assert valuation.annuity(tables[0], 0.05, 60, term=2) == close(1 + 0.98 / 1.05)
    assert re.search(
        r"assumptions.mortality: frame \d+",
        refusal(census(), config(assumptions={"mortality": tables[0].drop("age")})),
    )


def closing(before, after, table, answers):
    answers.put(
        (
            valuation.compare(before, after).movement["amount"][-1],
            valuation.annuity({"table": table}, 0.0, 60, term=2),
        )
    )


@pytest.mark.filterwarnings("ignore:.*fork")
def test_results_and_frames_work_after_a_fork():
    context, results = multiprocessing.get_context("fork"), [valuation.value(census(), config())] * 2
    answers, table = context.Queue(), pl.DataFrame({"age": range(111), "q": 0.5})
    child = context.Process(target=closing, args=[*results, table, answers], daemon=True)
    child.start()
    assert answers.get(timeout=120) == close((results[0].members["al"].item(), 1.5))
    child.join()


def test_results_show_their_totals():
    before, after = two_runs()
    shown = {
        before: f"{before.record['totals']['al']:,.0f}",
        valuation.compare(before, after): f"{after.record['totals']['al']:,.0f}",
        valuation.experience([before, after]): "withdrawal",
        valuation.check(fund(40), SETTINGS): f"{before.record['totals']['salary']:,.0f}",
    }
    for result, words in shown.items():
        assert words in repr(result).split()
        assert f">{words}</td>" in result._repr_html_()


def test_a_users_text_stays_text_in_a_notebook():
    checked = valuation.check(census({"<script>\x1b": 1}), config())
    assert "&lt;script&gt;" in checked._repr_html_()
    assert "\x1b" not in repr(checked)


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)
def test_a_docstring_explains_every_argument(function):
    text, signature = inspect.getdoc(function), inspect.signature(function)
    listed = re.findall(r"(?m)^    (\w+): ", text.partition("Args:")[2].partition("\n\n")[0])
    assert listed == [*signature.parameters]
    assert ("Returns:" in text, "Raises:" in text, ">>>" in text) == (
        signature.return_annotation != "None",
        True,
        True,
    )


def test_the_docstrings_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    valuation.init("fund", template="final-pay")
    pl.read_parquet("fund/census.parquet").head(20).write_parquet("fund/census.parquet")
    for date in ("2026-12-31", "2027-01-31"):
        valuation.value("fund/census.parquet", "fund/valuation.toml", date=date, out=f"nights/{date}")
    examples = [doctest.DocTestParser().get_examples(public.__doc__) for public in FUNCTIONS]
    for function, function_examples in zip(FUNCTIONS, examples, strict=True):
        source = "".join(line.source for line in function_examples)
        assert f"valuation.{function.__name__}(" in source
        exec(source, {"valuation": valuation})


def test_the_literal_types_have_the_choices_that_are_taken():
    templates = sorted(path.stem for path in (ROOT / "valuation" / "templates").glob("*.toml"))
    assert (sorted(arguments.TEMPLATES), {*arguments.LANGUAGES}) == (templates, {*LANGUAGES})
    for literal, section, key in (
        (arguments.Timing, Plan, "payment_timing"),
        (arguments.JointStatus, Plan, "joint_status"),
        (arguments.AnnuityMethod, Assumptions, "annuity_method"),
    ):
        assert typing.get_args(literal) == typing.get_args(section.model_fields[key].annotation)
