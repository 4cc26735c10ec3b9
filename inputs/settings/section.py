"""What every section of the settings has in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    # Nested sections are built once, as part of the whole, which keeps start-up short.
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)
