"""A synthetic census for each template."""

import datetime

import numpy as np
import polars as pl

_DATE = datetime.date(2026, 12, 31)

_MEMBERS = 3000


def _years_ago(years: np.ndarray) -> pl.Series:
    return pl.Series(np.datetime64(_DATE) - (years * 365.25).astype("timedelta64[D]"))


def census(template: str) -> pl.DataFrame:
    random = np.random.default_rng(2026)
    shares = {"basic": [0.85, 0.03, 0.12, 0, 0], "final-pay": [0.72, 0.06, 0.16, 0.02, 0.04]}.get(
        template, [1, 0, 0, 0, 0]
    )
    status = random.choice(["active", "deferred", "pensioner", "disabled", "survivor"], _MEMBERS, p=shares)
    status[:2] = "active"
    active = status == "active"
    age = np.where(
        np.isin(status, ["pensioner", "survivor"]),
        random.triangular(56, 58, 88, _MEMBERS),
        random.triangular(22, 38, 56, _MEMBERS),
    )
    service = (age - 20) * random.beta(3, 2, _MEMBERS)
    salary = np.round(random.lognormal(np.log(66e6), 0.35, _MEMBERS) * 1.02**service, -3)
    male = random.random(_MEMBERS) < 0.55
    columns = {
        "member_id": [f"A-{number:04}" for number in range(1, _MEMBERS + 1)],
        "status": status,
        "sex": np.where(male, "M", "F"),
        "birth_date": _years_ago(age),
        "hire_date": _years_ago(np.where(active, service, np.nan)),
        "salary": np.where(active, salary, np.nan),
        "unit": random.choice(
            ["Jakarta", "Surabaya", "Medan", "Makassar"], _MEMBERS, p=[0.45, 0.25, 0.18, 0.12]
        ),
    }
    if not active.all():
        columns["pension"] = np.where(active, np.nan, np.round(0.25 * salary, -3))
    if template == "final-pay":
        married = (random.random(_MEMBERS) < 0.8) & (status != "survivor")
        spouse_age = np.maximum(age + np.where(male, -3, 3) + random.normal(0, 2.5, _MEMBERS), 19)
        columns["married"] = married.astype(np.int64)
        columns["spouse_birth_date"] = _years_ago(np.where(married, spouse_age, np.nan))
        columns["contributions"] = np.where(active, np.round(0.04 * salary * service, -3), np.nan)
    if template in ("basic", "joint-life"):
        paired = random.permutation(np.flatnonzero(active))[
            : _MEMBERS if template == "joint-life" else _MEMBERS // 10
        ]
        statuses = dict(
            zip(paired.tolist(), (f"J-{place // 2 + 1:04}" for place in range(len(paired))), strict=True)
        )
        columns["joint_id"] = [statuses.get(row) for row in range(_MEMBERS)]
    return pl.DataFrame(columns, nan_to_null=True)
