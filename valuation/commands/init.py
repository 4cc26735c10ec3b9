"""Writes a template's commented settings into a folder, for the user's census or with a synthetic one."""

import json
import os
import re
import tomllib
from importlib import resources
from pathlib import Path

from inputs.census import draft_settings
from inputs.errors import InputError, shown, suggestion
from inputs.files.paths import refuse_url
from inputs.settings import schema, settings_file
from valuation.arguments import TEMPLATES
from valuation.pricing import census_fit
from valuation.pricing.model import Model
from valuation.templates import synthetic

_SCHEMA = "valuation.schema.json"


def _for_census(text: str, census: str | os.PathLike[str]) -> tuple[str, int]:
    """Returns a template's text, adapted to the user's census, and the number of open questions."""
    model = Model(settings_file.load(tomllib.loads(text)))
    needs = census_fit.needs_of(model)
    draft = draft_settings.of(census, needs, model.config)
    # Remove or change the lines that apply only to the synthetic census.
    text = re.sub(r" ?The census (beside this file )?is synthetic\.", "", text).replace(
        "census is synthetic, and the ", ""
    )
    text = re.sub(r"(?m)^(?=group_by =)", "# ", text)
    text = re.sub(r"\n# If the census gives monthly pay:\n.*", "", text, flags=re.DOTALL)
    text = re.sub(
        r"(?m)^assets = \S+ *", "assets = 0                  # set your fund's own. It ", text
    ).replace("It # ", "It ")
    user_census = draft.census
    if (
        needs.spouses
        and user_census
        and not user_census.has(*census_fit.SPOUSE_COLUMNS)
        and model.settings.assumptions.married is None
    ):
        text = text.replace(
            "[assumptions]\n",
            "[assumptions]\n# The census does not say who is married. Give the share:\n# married = 0.8\n",
        )
    return f"{text.rstrip()}\n\n{draft_settings.written(draft)}", len(draft.questions)


def init(folder: Path, template: str, own_census: str | os.PathLike[str] | None = None) -> int:
    """Writes the template's files into the folder, and returns the number of open questions."""
    refuse_url(folder)
    name = template.replace("_", "-")
    if name not in TEMPLATES:
        raise InputError(f"There is no template {shown(template)}. {suggestion(name, TEMPLATES)}")
    config, census = folder / "valuation.toml", folder / "census.parquet"
    joiners = [folder / "joiners.csv"] if name == "dppk" else []
    for path in (config, *joiners, *[census] * (own_census is None)):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} already exists, and will not be replaced. Choose another folder.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Choose another name.")
    text = resources.files("valuation").joinpath("templates", f"{name}.toml").read_text("utf-8")
    text, questions = (text, 0) if own_census is None else _for_census(text, own_census)
    folder.mkdir(parents=True, exist_ok=True)
    config.write_text(f"#:schema ./{_SCHEMA}\n{text}", encoding="utf-8")
    # One that is there already may be a link, or a copy that the user has changed.
    if not os.path.lexists(folder / _SCHEMA):
        (folder / _SCHEMA).write_text(json.dumps(schema.of_settings(), indent=2) + "\n", encoding="utf-8")
    for path in joiners:
        synthetic.joiners().write_csv(path)
    if own_census is None:
        synthetic.census(name).write_parquet(census, compression="snappy")
    return questions
