"""The types, choices and defaults of what the public functions and the commands take."""

import datetime
import os
from collections.abc import Mapping
from typing import Any, Literal, Protocol, get_args


class _ArrowTable(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


class _LazyFrame(Protocol):
    def collect_schema(self) -> Any: ...


PathLike = str | os.PathLike[str]
Frame = _ArrowTable | _LazyFrame  # of Polars, pandas or Arrow
Config = PathLike | Mapping[str, Any]
Overrides = Mapping[str, Any] | None
Table = float | PathLike | Mapping[str, Any] | Frame
Interest = float | Mapping[str, Any]
Date = datetime.date | str | None

Language = Literal["en", "id"]
Format = Literal["html", "xlsx"]
Purpose = Literal["accounting", "funding"]
Template = Literal[
    "basic",
    "career-average",
    "dppk",
    "final-pay",
    "joint-life",
    "medical",
    "severance",
    "severance-pp35",
    "tiers",
]
Sex = Literal["M", "F"]
Timing = Literal["advance", "arrears"]
AnnuityMethod = Literal["udd", "woolhouse"]
JointStatus = Literal["joint_life", "last_survivor"]
LANGUAGES, FORMATS, PURPOSES, TEMPLATES = map(get_args, (Language, Format, Purpose, Template))

MATERIALITY = 0.01  # the change in al, as a share of it, for which a study raises an alarm
WORKER_WAIT = 60.0  # seconds that a run waits for another worker, once a cluster has lost its last
