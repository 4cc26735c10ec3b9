import pytest
import tomli_w

import valuation
from tests.support import PENSION, TMI_1999, census, cli, config, one, refusal, saved


def amount(formula):
    return config(PENSION | {"amount": formula})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            config(assumptions={"interest": 7}),
            "assumptions.interest: 7 would be 700% a year. Rates are fractions: write 7% as 0.07",
        ),
        (config(assumptions={"interest": "7%"}), "must be a number"),
        (config(assumptions={"interest": float("nan")}), "must be a number"),
        (config(assumptions={"intrest": 0.07}), "Did you mean interest?"),
        (config(assumptions={"retirement_age": 56}), "It belongs under [plan]"),
        (config(plan={"starts_on": "exact_age"}), "It belongs under [[plan.benefits]]"),
        (config(assumptions={"withdrawal": 5}), "outside 0 to 1"),
        (config(assumptions={"withdrawal": {"by_agee": {"0": 0.1}}}), "Did you mean by_age?"),
        (
            config(assumptions={"withdrawal": {"by_age": {"45": 0.1}}}),
            "assumptions.withdrawal does not cover age 40",
        ),
        (config(assumptions={"mortality": "soa:1234567"}), "not a shipped table"),
        (config(assumptions={"mortality": "soa:../../x"}), "not a shipped table"),
        (config(assumptions={"mortality": "absent.csv"}), "absent.csv cannot be read"),
        (config(assumptions={"mortality": {"table": TMI_1999, "improvement": 0.01}}), "base_year"),
        (config(funding={"method": "pucc"}), "Did you mean puc?"),
        (config(funding={"method": "aggregate"}), "needs the fund's assets"),
        (config(plan={"payments_per_year": 10**6}), "limit of 1,000"),
        (config(plan={"survivor_fraction": 0.6}), "nothing says who has one"),
        (config(plan={"benefits": []}), "plan.benefits"),
        (config(plan={"formulas": {"a": "b", "b": "a"}}), "depends on itself"),
        (config(PENSION, PENSION), "already taken"),
        (config(PENSION | {"on": "death"}), "draws no pension"),
        (config(PENSION | {"form": "lump_sum", "guarantee_years": 5}), "no meaning"),
        (config(output={"group_by": ["salry"]}), "Did you mean salary?"),
        (config(census={"columns": {"salry": "salary"}}), "Did you mean salary?"),
        (config(valuation_date="31/12/2026"), "Write it as 2026-12-31"),
        (amount("0.02 * servce * final_pay"), "Did you mean service?"),
        (amount("avg_pay(3)"), "Did you mean average_pay?"),
        (amount("0,025 * pay"), "a comma is out of place"),
        (amount("pay ^ 2"), "Write a power as **"),
        (amount("pay.real"), "Attribute is not allowed"),
        (amount("__import__('os')"), "unknown function __import__"),
        (amount("1 + " * 5000 + "1"), "limit of 10,000 characters"),
        (amount("-" * 2000 + "1"), "nests deeper"),
        (amount("(" * 500 + "1" + ")" * 500), "cannot be read"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_setting_is_refused_with_its_cure(settings, message):
    assert message in refusal(census(), settings)


def test_every_bad_setting_is_reported_at_once_with_the_file_and_key(tmp_path):
    settings = config(assumptions={"interest": 7}, plan={"retirement_age": 560}, fundng={})
    message = cli("run", *saved(tmp_path, census(), settings), "--out", tmp_path / "out", status=2).stderr
    assert all(
        f"valuation.toml, {key}:" in message
        for key in ("assumptions.interest", "plan.retirement_age", "fundng")
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_settings_file_as_editors_save_it(encoding, tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "q.csv").write_text("age,q\n" + "".join(f"{age},0.01\n" for age in range(99)))
    text = "# Réglages\n" + tomli_w.dumps(config(assumptions={"withdrawal": "tables\\q.csv"}))
    (tmp_path / "valuation.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert one({}, tmp_path / "valuation.toml") == one({}, config(assumptions={"withdrawal": 0.01}))


def test_a_file_that_is_not_toml_shows_the_line(tmp_path):
    (tmp_path / "valuation.toml").write_text("[assumptions]\ninterest = 0,07\n")
    assert "'interest = 0,07'" in refusal(census(), tmp_path / "valuation.toml")


def test_a_fund_of_pensioners_needs_no_benefit():
    pensioner = {"status": "pensioner", "age": 70, "pension": 1e7}
    assert one(pensioner, config(plan={"benefits": []})) == one(pensioner)


def test_the_resolved_settings_give_the_same_run():
    result = valuation.value(census(), config(funding={"compare": ["ean"]}))
    assert valuation.value(census(), result.record["settings"]).members.equals(result.members)
