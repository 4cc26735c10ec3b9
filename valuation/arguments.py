"""The types that the public functions take."""

import datetime
import os
from collections.abc import Mapping
from typing import Any

PathLike = str | os.PathLike[str]

Config = PathLike | Mapping[str, Any]

Table = float | PathLike | Mapping[str, Any]

Interest = float | Mapping[str, Any]

Date = datetime.date | str | None
