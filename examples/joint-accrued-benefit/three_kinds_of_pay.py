"""Accrued Benefit Cost on a joint life. The paper prints no figures, so this takes the joint-reserve pair."""

import tomllib
from pathlib import Path

import valuation

PAIR = Path(__file__).parents[1] / "joint-reserve"

settings = tomllib.loads((PAIR / "valuation.toml").read_text(encoding="utf-8"))
settings["funding"] = {"method": "accrued_benefit"}
print(f"{'pay':20}{'pvfb':>16}{'nc':>16}{'al':>16}")
for pay in ("final_pay", "average_pay(5)", "career_average_pay"):
    settings["plan"]["benefits"][0]["amount"] = f"0.025 * service * {pay}"
    totals = valuation.value(PAIR / "census.csv", settings).record["totals"]
    print(f"{pay:20}{totals['pvfb']:16,.2f}{totals['nc']:16,.2f}{totals['al']:16,.2f}")
