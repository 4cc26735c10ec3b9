"""The page on the command line must list each command's options, and no option that the command lacks."""

import re

import pytest
import typer

from docs.tools.pages import ROOT, prose
from valuation.cli.app import app

PAGE = ROOT / "docs" / "reference" / "command-line.md"
PROGRAM = typer.main.get_command(app)
COMMANDS = {"valuation": PROGRAM, **PROGRAM.commands}


def listed_under(words):
    """Returns the options in the first column of the tables under the one heading that has these words."""
    sections = (section.partition("\n") for section in re.split(r"(?m)^#+ ", prose(PAGE)))
    (body,) = (body for heading, _, body in sections if words in heading)
    first_cells = " ".join(re.findall(r"(?m)^\|([^|]*)\|", body))
    return set(re.findall(r"`(--?[a-z][\w-]*)", first_cells))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_page_lists_exactly_the_options_of_each_command(name):
    options = {option for parameter in COMMANDS[name].params for option in parameter.opts if option[0] == "-"}
    options.update(PROGRAM.context_settings["help_option_names"])
    assert listed_under(f"`{name}`") | listed_under("Options of every command") == options
