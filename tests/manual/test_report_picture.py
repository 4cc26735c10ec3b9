import json
import re

import pytest

from docs.tools import report_picture


def test_the_readmes_picture_shows_todays_figures(tmp_path):
    shown = re.search(report_picture.FIGURES_KEY + rb"(\{.*?\})", report_picture.PICTURE.read_bytes())
    todays = report_picture.figures_of(report_picture.projected(tmp_path))
    assert shown, "Run `python3 start.py picture`."
    todays = {
        name: value if isinstance(value, str) else pytest.approx(value, rel=1e-9)
        for name, value in todays.items()
    }
    assert json.loads(shown[1]) == todays, "Run `python3 start.py picture`."
