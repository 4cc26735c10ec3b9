"""What a released program or a stored result relies on. Add to these; never change or remove."""

import inspect
import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_series_equal

import valuation
from tests.support import ROOT, cli, close

RUN = "census config * out date skip_bad_rows workers batch_size scheduler strict"
FUNCTIONS = {
    "value": RUN,
    "project": RUN,
    "explain": "census config member * out date skip_bad_rows",
    "compare": "before after * out workers",
    "report": "folder * language format",
    "init": "folder * template census",
    "check": "census config * against date skip_bad_rows strict overrides",
    "experience": "runs * out strict materiality workers",
    "load_settings": "config * overrides",
    "commutation": "config *",
    "life_columns": "mortality interest sex * date",
    "joint_columns": "mortality interest ages sexes *",
    "annuity": "mortality interest age sex * term deferred payments_per_year timing method status date",
}


def test_the_public_functions_keep_their_arguments():
    assert set(valuation.__all__) == {
        *FUNCTIONS,
        "Comparison",
        "InputError",
        "Result",
        "__version__",
        "Check",
        "Study",
    }
    for name, promised in FUNCTIONS.items():
        positional, keywords = (part.split() for part in promised.split("*"))
        parameters = list(inspect.signature(getattr(valuation, name)).parameters)
        assert parameters[: len(positional)] == positional
        assert set(keywords) <= set(parameters)


@pytest.fixture(params=sorted((ROOT / "tests" / "stored").iterdir()), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    """Settings, a synthetic census and their results, as a release of this format version wrote them."""
    return shutil.copytree(request.param, tmp_path / "stored")


def test_stored_settings_and_results_open_whole(stored):
    cli("run", "census.csv", "--config", "valuation.toml", "--out", "today", cwd=stored)
    lines = dict(
        valuation.compare(stored / "results", stored / "today").movement.select("line", "amount").rows()
    )
    assert lines.pop("opening") + lines.pop("correction") == close(lines.pop("closing"))
    assert list(lines.values()) == close([0] * len(lines), abs=1)
    assert "Funding position" in valuation.report(stored / "results").read_text("utf-8")


def test_a_later_format_is_refused_and_not_misread(stored):
    record = json.loads((stored / "results" / "run.json").read_text())
    (stored / "results" / "run.json").write_text(json.dumps(record | {"format_version": 999}))
    assert "Upgrade the engine" in cli("report", stored / "results", status=2).stderr


def test_steps_that_an_earlier_release_misplaced_are_a_correction(tmp_path):
    """That release also passed over the column retirement_date, and the deferred member's start date."""
    stored = ROOT / "tests" / "stored" / "release-0.2-steps"
    valuation.value(stored / "census.csv", stored / "valuation.toml", out=tmp_path, strict=True)
    compared = valuation.compare(stored / "results", tmp_path)
    members = compared.movement_members
    assert [*members["correction"]] == close(members["closing"] - members["opening"])
    moved = (members["correction"] / members["opening"]).abs()
    assert [*(moved > 0.001)] == [True, True, True, True, False]
    assert "retirement_date" not in " ".join(compared.movement_notes["text"])

    valuation.value(stored / "census.csv", stored / "valuation.toml", out=tmp_path, date="2027-12-31")
    notes = valuation.compare(stored / "results", tmp_path).movement_notes["text"]
    assert "did not store retirement_date" in " ".join(notes)


def test_a_year_end_of_release_0_3_opens_whole(tmp_path):
    """It has two runs from layered settings, and the later one has exits, a comparison and a study."""
    stored = shutil.copytree(ROOT / "tests" / "stored" / "release-0.3", tmp_path / "stored")
    earlier, results = stored / "earlier", stored / "results"

    def as_stored(name):
        return pl.read_parquet(results / f"{name}.parquet")

    for purpose, titles in {
        "accounting": ["curtailments and settlements", "Experience study", "31 December 2025"],
        "funding": ["Why the surplus moved", "Schedule of payments", "no early retirement"],
    }.items():
        page = valuation.report(results, purpose=purpose).read_text("utf-8")
        assert [title for title in titles if title not in page] == []

    comparison, study = valuation.compare(earlier, results), valuation.experience([earlier, results])
    for name in ("movement", "movement_surplus", "disclosure"):
        balances = pl.col("line").is_in(["opening", "closing"])
        today, then = (
            frame.filter(balances)["amount"] for frame in (getattr(comparison, name), as_stored(name))
        )
        assert [*today] == close([*then])
    assert_series_equal(study.experience_summary["actual"], as_stored("experience_summary")["actual"])

    again = valuation.value(stored / "census.csv", stored / "valuation.toml", after=earlier)
    assert (
        again.funding_payments["layer"]
        .unique()
        .sort()
        .equals(as_stored("funding_payments")["layer"].unique().sort())
    )
    assert again.exits["exit_reason"].equals(as_stored("exits")["exit_reason"])
