"""Writes a template into a folder: its commented settings file and its synthetic census."""

from importlib import resources
from pathlib import Path

from inputs.errors import InputError, shown, suggestion
from valuation.templates import synthetic

TEMPLATES = ("basic", "final-pay", "joint-life", "severance", "tiers")


def init(folder: Path, template: str) -> None:
    name = template.replace("_", "-")
    if name not in TEMPLATES:
        raise InputError(f"There is no template {shown(template)}. {suggestion(name, TEMPLATES)}")
    config, census = folder / "valuation.toml", folder / "census.parquet"
    for path in (config, census):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} already exists, and will not be replaced. Choose another folder.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    config.write_bytes(resources.files("valuation").joinpath("templates", f"{name}.toml").read_bytes())
    synthetic.census(name).write_parquet(census, compression="snappy")
