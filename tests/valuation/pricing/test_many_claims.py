import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import valuation
from inputs.settings import settings_file
from kernels.basis import layout
from tests.support import changed, close, fund, whole_plan
from valuation.pricing import annuities, claims, lives
from valuation.pricing.annuities import Annuities, Variant
from valuation.pricing.claims import Starts
from valuation.pricing.engine import Engine
from valuation.pricing.ledger import Ledger
from valuation.pricing.model import Model

MEMBERS = fund(120).drop("joint_id").with_columns(unit=pl.format("u{}", pl.int_range(pl.len()) % 4))
ONE_SCENARIO = [{"name": "pay", "salary_growth_change": 0.01}]
BY_UNIT = whole_plan(output={"ias19": True, "group_by": ["unit"]}, scenarios=ONE_SCENARIO)
WHOLE = whole_plan(output={"ias19": True}, scenarios=ONE_SCENARIO)


def noting_claims(monkeypatch):
    """Returns two lists, which grow as each batch's claims are added to a ledger.

    The first has the size of the batch's claims that are still to be spread over the years. The second has
    the size of those that the ledgers then keep.
    """
    add, added_sizes, waiting_sizes = Ledger.add, [], []

    def noting(ledger, batch_claims, group=None):
        add(ledger, batch_claims, group)
        added_sizes.append(batch_claims.pensions.size if isinstance(batch_claims.pensions, Starts) else 0)
        waiting_sizes.append(sum(part._waiting.size for part in (ledger, *ledger._groups)))

    monkeypatch.setattr(Ledger, "add", noting)
    return added_sizes, waiting_sizes


@pytest.mark.parametrize(("settings", "batch_size"), [(BY_UNIT, 120), (BY_UNIT, 30), (WHOLE, 120)])
def test_claims_stay_within_their_limit_and_give_the_same_flows(monkeypatch, settings, batch_size):
    added_sizes, waiting_sizes = noting_claims(monkeypatch)
    usual = valuation.value(MEMBERS, settings, batch_size=batch_size)
    assert all(added_sizes), "few claims are left to the ledger, which adds up those on each cell"
    limit = waiting_sizes[-1] // 2
    monkeypatch.setattr(claims, "MOST_WAITING", limit)
    added_sizes.clear(), waiting_sizes.clear()
    bounded = valuation.value(MEMBERS, settings, batch_size=batch_size)
    assert max(waiting_sizes) <= limit
    assert any(added_sizes) == (batch_size < len(MEMBERS)), "a batch with too many spreads them itself"
    for name in ("cash_flows", "ias19", *["ias19_groups"] * (settings is BY_UNIT)):
        assert_frame_equal(getattr(bounded, name), getattr(usual, name), rel_tol=1e-11)


def test_the_groups_flows_are_their_own_and_add_up_to_the_whole(monkeypatch):
    monkeypatch.setattr(claims, "MOST_WAITING", 300)
    grouped = valuation.value(MEMBERS, BY_UNIT, batch_size=40)
    assert_frame_equal(grouped.cash_flows, valuation.value(MEMBERS, WHOLE).cash_flows, rel_tol=1e-11)
    alone = valuation.value(MEMBERS.filter(unit="u2"), WHOLE).ias19
    assert_frame_equal(grouped.ias19_groups.filter(unit="u2").drop("unit"), alone, rel_tol=1e-11)


def test_groups_are_walked_a_few_classes_at_a_time(monkeypatch):
    members = MEMBERS.with_columns(grade=pl.format("g{}", pl.int_range(pl.len()) % 5))
    rates = {"by": "grade", "cases": {f"g{number}": (1 + number) / 1000 for number in range(5)}}
    grouped, whole = (changed(settings, assumptions={"disability": rates}) for settings in (BY_UNIT, WHOLE))
    expected, walk, classes = valuation.value(members, whole), Engine.walk, []

    def noting(engine, lives, *others):
        classes.append({*lives.class_number.tolist()})
        return walk(engine, lives, *others)

    monkeypatch.setattr(Engine, "walk", noting)
    actual = valuation.value(members, grouped)
    assert classes == [{0, 1, 2}] * 4 + [{3, 4}] * 4
    assert actual.members["al"].equals(expected.members["al"])
    assert_frame_equal(actual.cash_flows, expected.cash_flows, rel_tol=1e-11)
    paid = actual.ias19_groups.filter(item="expected benefit payments", unit="u1")["value"]
    assert paid.item() == close(
        valuation.value(members.filter(unit="u1"), whole).cash_flows.filter(year=0)["amount"].sum()
    )


def test_a_batch_is_cut_into_the_same_turns_whatever_its_thread_has_valued(monkeypatch):
    """Claims are added up turn by turn, so the totals would otherwise depend on the number of workers."""
    monkeypatch.setattr(annuities, "COLUMN_BYTES", 1000)
    monkeypatch.setattr(annuities.columns, "build", lambda *_: 0)  # no value is read
    model, random = Model(settings_file.load(whole_plan())), np.random.default_rng(0)

    def made(rows, *varied):
        values = {"age": random.uniform(22, 55, rows), "service": np.ones(rows), "salary": np.ones(rows)}
        members = lives.made_up_members(model, layout.ACTIVE, np.zeros(rows, np.int8), 0, values)
        return members.lives._replace(
            **{name: random.random(rows) for name in ("survivor_fraction", *varied)}
        )

    def turns(*batches):
        store, priced = Annuities([Variant()]), {Variant(): model.engine.annuity_basis}
        return [
            [len(turn.blocks.table) for turn, _ in store.placed(priced, batch, False)] for batch in batches
        ][-1]

    batch = made(4000)
    assert len(alone := turns(batch)) > 1
    assert turns(made(500), batch) == alone
    assert turns(made(10, "guarantee"), batch) == alone
