"""Parameters of the pointing correction."""

from typing import Literal

from pydantic import Field

from tracker.params.section import Section


class PointingParams(Section):
    mode: Literal["auto", "catalog", "sky", "dust", "off"] = Field(
        "auto", description="What the frames are aligned on"
    )
