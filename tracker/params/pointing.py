"""Parameters of the pointing correction."""

from typing import Literal

from pydantic import Field

from tracker.params.section import Section


class PointingParams(Section):
    mode: Literal["auto", "catalog", "sky", "dust", "steady", "off"] = Field(
        "auto", description="What the frames are aligned on"
    )
    catalog: str = Field("gaia", min_length=1, description="gaia, simbad, or a table of ra, dec and mag")
    search_radius: float = Field(150.0, ge=5, le=1e5, description="Largest error of the labels' pointing, px")
    match_radius: float = Field(2.0, gt=0, le=50, description="Largest scatter of a fixed source, px")
    clip_sigma: float = Field(1.7, ge=1, description="Offsets further from their mean are left out, σ")
    simbad_url: str | None = Field(None, description="TAP service of a SIMBAD mirror")
    timeout: float = Field(60.0, gt=0, le=86_400, description="Longest wait for SIMBAD, s")
