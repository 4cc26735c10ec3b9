"""Small builders that the tests share."""

import copy
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import tomli_w

import valuation

ROOT = Path(__file__).parents[1]
TMI_1999 = {"male": "soa:50013", "female": "soa:50014"}
TMI_2011 = str(ROOT / "examples" / "data" / "tmi_2011_male.csv")
PENSION = {"name": "pension", "on": "retirement", "amount": "0.025 * service * final_pay"}
METHODS = ["puc", "tuc", "ilp", "ean", "ean_amount", "individual_aggregate", "aggregate", "aan", "fil"]
COMPILING = "Compiling this plan; later runs reuse it.\n"
PROGRESS = re.compile(r"\w+ing: .*, after \d+ s\.\n")  # whether a line comes depends on the machine's speed
COMMAND = [sys.executable, "-m", "valuation"]


def seeds(*bounds):
    """Returns a range of seeds as test parameters. Only the first quarter of them run by default.

    Each random plan must be compiled, which is slow. VALUATION_TEST_ALL_SEEDS=1 runs every seed.
    """
    every = range(*bounds)
    skipped = pytest.mark.skipif(
        not os.environ.get("VALUATION_TEST_ALL_SEEDS"), reason="VALUATION_TEST_ALL_SEEDS=1 runs this seed too"
    )
    return [
        pytest.param(seed, marks=() if turn < len(every) / 4 else skipped) for turn, seed in enumerate(every)
    ]


def config(*benefits, **sections):
    """Returns the settings of a plain retirement plan.

    Any `benefits` replace the default pension. The `sections` are merged in as by `changed`.
    """
    settings = {
        "valuation_date": "2026-12-31",
        "assumptions": {"interest": 0.07, "salary_growth": 0.05, "mortality": TMI_1999},
        "plan": {"retirement_age": 56, "benefits": list(benefits or [PENSION])},
    }
    return changed(settings, **sections)


def changed(settings, **sections):
    """Returns a copy of the settings in which the keys of each given section are added or replaced."""
    settings = copy.deepcopy(settings)
    for name, section in sections.items():
        settings[name] = settings.get(name, {}) | section if isinstance(section, dict) else section
    return settings


def whole_plan(**sections):
    """Returns the settings of a plan with four decrements, every form of benefit and member contributions."""
    earned = "min(0.025 * service, 0.8) * final_pay"
    settings = config(
        {"name": "retirement", "on": ["retirement", "disability"], "amount": earned},
        {"name": "spouse", "on": "death", "form": "spouse_pension", "amount": "0.3 * pay"},
        {"name": "vested", "on": "withdrawal", "form": "deferred_pension", "amount": earned},
        {"name": "refund", "on": "death", "form": "lump_sum", "amount": "contributions"},
        assumptions={
            "withdrawal": {"by_age": {"0": 0.06, "35": 0.02}},
            "disability": 0.002,
            "retirement": {"by_age": {"0": 0.0, "50": 0.05}},
            "married": 0.8,
        },
        plan={"payments_per_year": 12, "survivor_fraction": 0.5, "member_contribution": "0.03 * pay"},
    )
    return changed(settings, **sections)


def census(*rows):
    """Returns a census with one member for each row, or a single member if no row is given.

    A row gives only what differs from a man of 40 with ten years of service and a salary of 100 million.
    """
    usual = {"sex": "M", "age": 40.0, "service": 10.0, "salary": 1e8}
    return frame([{"member_id": f"m{place}"} | usual | row for place, row in enumerate(rows or [{}])])


def frame(rows):
    return pl.from_dicts(rows, infer_schema_length=None)


def fund(size, seed=0, whole_ages=False):
    """Returns a random census of actives, deferred members and pensioners. One in five is in a joint pair."""
    random = np.random.default_rng(seed)
    status = random.choice(["active", "deferred", "pensioner"], size, p=[0.7, 0.1, 0.2])
    age = np.where(status == "pensioner", random.uniform(56, 85, size), random.uniform(22, 56, size))
    service = (age - 20) * random.random(size)
    pairs = {row: f"j{place // 2}" for place, row in enumerate(random.permutation(size)[: size // 10 * 2])}
    return pl.DataFrame(
        {
            "member_id": [f"m{row}" for row in range(size)],
            "status": status,
            "sex": random.choice(["M", "F"], size),
            "age": np.floor(age) if whole_ages else age,
            "service": np.floor(service) if whole_ages else service,
            "salary": random.uniform(4e7, 2e8, size),
            "pension": random.uniform(1e7, 5e7, size),
            "contributions": random.uniform(0, 5e7, size),
            "joint_id": pl.Series([pairs.get(row) for row in range(size)], dtype=pl.String),
            "unit": random.choice(["north", "south"], size),
        }
    )


def one(row=None, settings=None, **options):
    """Values a single member, and returns that member's results as a dict."""
    return valuation.value(census(row or {}), settings or config(), **options).members.row(0, named=True)


def close(expected, rel=1e-9, abs=1e-6):
    """Returns an object that equals any number, or list of numbers, within the tolerances of `expected`."""
    return pytest.approx(list(expected) if isinstance(expected, pl.Series) else expected, rel=rel, abs=abs)


def refusal(members, settings, **options):
    """Runs a valuation that must be refused, and returns the error message."""
    with pytest.raises(valuation.InputError) as caught:
        valuation.value(members, settings, **options)
    return str(caught.value)


def saved(folder, members=None, settings=None):
    """Writes a census and its settings to the folder, and returns the command's arguments that name them."""
    folder.mkdir(parents=True, exist_ok=True)
    (census() if members is None else members).write_parquet(folder / "census.parquet")
    (folder / "valuation.toml").write_text(tomli_w.dumps(settings or config()))
    return [folder / "census.parquet", "--config", folder / "valuation.toml"]


def cli(*arguments, status=0, env=None, **options):
    """Runs the `valuation` command, checks its exit status, and returns the finished process.

    The messages about compiling and progress are moved from `stderr` to `compiled` and `progress`.
    """
    command = [*COMMAND, *map(str, arguments)]
    environment = {**os.environ, "VALUATION_DEBUG": "", **(env or {})}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    # Whether a plan must be compiled depends on the tests that ran before.
    done.compiled, done.stderr = COMPILING in done.stderr, done.stderr.replace(COMPILING, "")
    done.stderr, done.progress = PROGRESS.sub("", done.stderr), PROGRESS.findall(done.stderr)
    return done


def licensed_table(name):
    """Returns the path of a published table that the project may not distribute.

    The test is skipped if the file is missing.
    """
    path = Path(os.environ.get("VALUATION_TEST_TABLES", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not in the folder that VALUATION_TEST_TABLES names")
    return str(path)
