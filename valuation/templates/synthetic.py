"""A synthetic census for each template."""

import datetime

import numpy as np
import polars as pl

_DATE = datetime.date(2026, 12, 31)

_MEMBERS = 3000
_STATUS_SHARES = {
    "basic": [0.85, 0.03, 0.12, 0, 0],
    "final-pay": [0.72, 0.06, 0.16, 0.02, 0.04],
    "dppk": [0.72, 0.06, 0.16, 0.02, 0.04],
    "career-average": [0.74, 0.06, 0.16, 0, 0.04],
    "medical": [0.75, 0, 0.15, 0, 0.1],
    "tiers": [0.72, 0.06, 0.16, 0.02, 0.04],
}


def _years_ago(years: np.ndarray) -> pl.Series:
    return pl.Series(np.datetime64(_DATE) - (years * 365.25).astype("timedelta64[D]"))


def census(template: str, members: int = _MEMBERS, first: int = 1) -> pl.DataFrame:
    """Returns a synthetic census for this template.

    `first` is the number of the first member. Another number gives another part of a larger census.
    """
    random = np.random.default_rng(2025 + first)
    shares = _STATUS_SHARES.get(template, [1, 0, 0, 0, 0])
    status = random.choice(["active", "deferred", "pensioner", "disabled", "survivor"], members, p=shares)
    status[:2] = "active"
    active = status == "active"
    age = np.where(
        np.isin(status, ["pensioner", "survivor"]),
        random.triangular(56, 58, 88, members),
        random.triangular(22, 38, 56, members),
    )
    service = (age - 20) * random.beta(3, 2, members)
    salary = np.round(random.lognormal(np.log(66e6), 0.35, members) * 1.02**service, -3)
    male = random.random(members) < 0.55
    columns = {
        "member_id": [f"A-{number:04}" for number in range(first, first + members)],
        "status": status,
        "sex": np.where(male, "M", "F"),
        "birth_date": _years_ago(age),
        "hire_date": _years_ago(np.where(active, service, np.nan)),
        "salary": np.where(active, salary, np.nan),
        "unit": random.choice(
            ["Jakarta", "Surabaya", "Medan", "Makassar"], members, p=[0.45, 0.25, 0.18, 0.12]
        ),
    }
    if not active.all():
        columns["pension"] = np.where(active, np.nan, np.round(0.25 * salary, -3))
    if template in ("final-pay", "dppk"):
        married = (random.random(members) < 0.8) & (status != "survivor")
        spouse_age = np.maximum(age + np.where(male, -3, 3) + random.normal(0, 2.5, members), 19)
        columns["married"] = married.astype(np.int64)
        columns["spouse_birth_date"] = _years_ago(np.where(married, spouse_age, np.nan))
        columns["contributions"] = np.where(active, np.round(0.04 * salary * service, -3), np.nan)
    if template == "dppk":
        child = (status == "survivor") & (random.random(members) < 0.15)
        columns["status"] = np.where(child, "child", status)
        columns["birth_date"] = _years_ago(np.where(child, random.uniform(5, 20, members), age))
    if template == "tiers":
        columns["class"] = random.choice(["office", "field"], members, p=[0.6, 0.4])
        columns["contributions"] = np.where(active, np.round(0.05 * salary * service, -3), np.nan)
        # Those who left keep the date of hire, which says when their deferred pension starts.
        columns["hire_date"] = _years_ago(np.where(active | (status == "deferred"), service, np.nan))
    if template == "career-average":
        columns["accrued"] = np.where(active, np.round(0.85 * salary * service / 49, -3), np.nan)
    if template == "medical":
        cost = random.choice([6e6, 9e6, 15e6], members, p=[0.6, 0.3, 0.1])
        columns |= {"medical_cost": np.where(active, cost, np.nan), "pension": np.where(active, np.nan, cost)}
    if template in ("basic", "joint-life"):
        paired = random.permutation(np.flatnonzero(active))[
            : members if template == "joint-life" else members // 10
        ]
        statuses = dict(
            zip(paired.tolist(), (f"J-{place // 2 + 1:04}" for place in range(len(paired))), strict=True)
        )
        columns["joint_id"] = [statuses.get(row) for row in range(members)]
    return pl.DataFrame(columns, nan_to_null=True)


def joiners() -> pl.DataFrame:
    """Returns a few typical entrants. The column `count` is each one's weight."""
    rows = [
        ("M", 23, 54e6, 30),
        ("F", 23, 54e6, 25),
        ("M", 28, 72e6, 20),
        ("F", 28, 72e6, 15),
        ("M", 35, 96e6, 10),
    ]
    frame = pl.DataFrame(rows, ["sex", "age", "salary", "count"], orient="row")
    return frame.with_row_index("member_id", 1).with_columns(service=0, married=pl.col("age") > 25)
