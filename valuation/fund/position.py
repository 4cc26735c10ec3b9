"""The funding position: the assets against a run's totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from valuation.fund.projection import amortisation_factors, funded_ratio
from valuation.pricing.model import Model


def funding_position(model: Model, totals: Mapping[str, float], assets: float) -> dict[str, Any]:
    al, nc = totals["al"], totals["nc"]
    supplementary = float(amortisation_factors(model, 0)[0]) * (al - assets)
    position: dict[str, Any] = {
        "assets": assets,
        "al": al,
        "unfunded": al - assets,
        "funded_ratio": float(funded_ratio(np.array(assets), np.array(al))),
        "nc": nc,
        "supplementary": supplementary,
        "contribution": nc + supplementary,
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
    return position
