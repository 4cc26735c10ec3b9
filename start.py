"""Sets up `.venv` with nothing but Python, and then values an example fund or runs the tests."""

# So that an older Python gets as far as the message that it is too old.
from __future__ import annotations

import argparse
import hashlib
import os
import re
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PROJECT = (ROOT / "pyproject.toml").read_text("utf-8")
VERSION = f"{sys.version_info.major}.{sys.version_info.minor}"


def environment(name: str) -> Path:
    """The folder of the virtual environment. If another Python made it, this Python gets one beside it."""
    record = ROOT / name / "pyvenv.cfg"
    made_by = re.findall(
        r"(?m)^version\w* = (\d+\.\d+)", record.read_text("utf-8") if record.exists() else ""
    )
    return ROOT / (name if made_by in ([], [VERSION]) else f"{name}-{VERSION}")


ENVIRONMENT = environment(".venv-oldest" if sys.argv[1:2] == ["oldest"] else ".venv")
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def python(*arguments: str) -> None:
    status = subprocess.run([PYTHON, *arguments], cwd=ROOT, check=False).returncode
    if status:
        sys.exit(status)


def oldest() -> list[str]:
    """The first series of Polars and of Numba that pyproject.toml allows."""
    limits = re.findall(r'"(polars|numba)>=([\d.]+)', PROJECT)
    return [f"{name}=={version}.*" for name, version in limits]


def install(target: str, *pins: str) -> None:
    """Does nothing if this target was installed from the same pyproject.toml."""
    recipe = hashlib.sha256((target + PROJECT).encode()).hexdigest()
    marker = ENVIRONMENT / f"installed-{recipe[:16]}"
    if marker.exists():
        return
    print(f"Installing into {ENVIRONMENT.name}; later runs skip this.", file=sys.stderr)
    if (
        not PYTHON.exists()
        or subprocess.run([PYTHON, "-m", "pip", "-V"], capture_output=True, check=False).returncode
    ):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    python("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target, *pins)
    python("-m", "compileall", "-q", "valuation", "kernels", "inputs", "outputs")
    marker.touch()


def example() -> None:
    install(".")
    if not (ROOT / "fund" / "valuation.toml").exists():
        python("-c", "import valuation; valuation.init('fund')")
    python(
        "-m",
        "valuation",
        "run",
        "fund/census.parquet",
        "--config",
        "fund/valuation.toml",
        "--out",
        "fund/results",
    )
    python("-m", "valuation", "report", "fund/results")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Further arguments to test go to pytest.")
    parser.add_argument(
        "task",
        choices=["example", "test", "oldest", "picture", "manual"],
        help="oldest tests the oldest Polars and Numba, picture makes docs/report.png again, "
        "and manual corrects the output that the manual shows",
    )
    options, more = parser.parse_known_args()
    supported = re.findall(r"Programming Language :: Python :: (3\.\d+)", PROJECT)
    if VERSION not in supported:
        parser.error(
            f"this is Python {VERSION}, and the engine needs {supported[0]} to {supported[-1]}. "
            f"Start it with one of those, as in: python{supported[-1]} start.py {options.task}"
        )
    if options.task in ("test", "oldest"):
        install(".[dev]", *oldest() if options.task == "oldest" else ())
        python("-m", "pytest", "--numprocesses", "auto", "--maxprocesses", "8", *more)
    elif options.task == "manual":
        install(".[dev]")
        python("-m", "docs.tools.refresh", *more)
    elif more:
        parser.error(f"unrecognised arguments: {' '.join(more)}")
    elif options.task == "picture":
        install(".[dev]")
        python("-m", "docs.tools.report_picture")
    else:
        example()


if __name__ == "__main__":
    main()
