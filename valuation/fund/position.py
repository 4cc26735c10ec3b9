"""The funding position: the assets against a run's totals, and the payments that follow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from valuation.batch.totals import ages
from valuation.fund.policy import Pay, Policy, Year
from valuation.fund.projection import amortisation_factors, funded_ratio
from valuation.pricing.model import Model

_PAYMENTS = {
    "layer": str,
    "kind": str,
    "year": int,
    "months_left": int,
    "balance": float,
    "monthly": float,
    "paid": float,
}


def today(totals: Mapping[str, float], sums: Mapping[Any, Any]) -> Year:
    """Returns the liabilities and the pay at the valuation date, as the funding policy needs them.

    `sums` has the sums of the pass over the census. They include the coming year's pay only under a policy.
    """
    charged_on, contributions = sums.get("contributory_pay", 0.0), ages(sums["ages"])["AC"].to_numpy().sum()
    pay = Pay(
        yearly=totals["salary"],
        expected=float(sums.get("expected_payroll", 0.0)),
        value=float(sums.get("payroll_value", 0.0)),
        from_members=totals["nc"] - totals.get("employer_nc", totals["nc"]),
        member_rate=float(contributions / charged_on) if charged_on else 0.0,
    )
    return Year(totals["al"], totals["nc"], totals.get("solvency"), pay)


def funding_position(
    model: Model, totals: Mapping[str, float], sums: Mapping[Any, Any], market: float
) -> tuple[dict[str, Any], pl.DataFrame | None]:
    """Returns the row of funding.parquet, and each layer's payments, which are None with no policy.

    `market` is the value of the assets before smoothing.
    """
    al, nc, payments = totals["al"], totals["nc"], None
    if model.settings.funding.policy_keys:
        policy = Policy(model.settings, model.engine.discount)
        figures = {
            name: np.asarray(figure).item()
            for name, figure in policy.step(market, today(totals, sums)).items()
        }
        figures["target_ratio"] = float(
            funded_ratio(np.array(figures["funding_assets"]), np.array(figures["target"]))
        )
        payments = pl.DataFrame([*policy.payments()], _PAYMENTS, orient="row")
    else:
        supplementary = float(amortisation_factors(model, 0)[0]) * (al - market)
        figures = {"supplementary": supplementary, "contribution": nc + supplementary}
    assets = figures.get("funding_assets", market)
    position: dict[str, Any] = {
        "assets": market,
        "al": al,
        "unfunded": al - assets,
        "funded_ratio": float(funded_ratio(np.array(assets), np.array(al))),
        "nc": nc,
        **{name: figures[name] for name in ("supplementary", "contribution")},
    }
    if model.has_solvency:
        solvency = totals["solvency"]
        going_concern, solvent = (assets >= liability * (1 - 1e-9) for liability in (al, solvency))
        position |= {
            "solvency": solvency,
            "solvency_ratio": float(funded_ratio(np.array(assets), np.array(solvency))),
            "covers": ("both" if solvent else "going concern only")
            if going_concern
            else ("solvency only" if solvent else "neither"),
        }
    return position | figures, payments
