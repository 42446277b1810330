"""Parameters of cleaning and detection."""

from typing import Literal

from pydantic import Field

from tracker.params.section import Section


class DetectionParams(Section):
    snr_short: float = Field(3.6, gt=0, description="S/N threshold of short exposures")
    snr_long: float = Field(2.7, gt=0, description="S/N threshold of long exposures")
    density: float | None = Field(
        None, gt=0, le=0.1, description="Detections per pixel; when set, it chooses both thresholds"
    )
    nucleus: Literal["auto", "off"] = Field("auto", description="Whether images are searched for a nucleus")
    limb_margin: int = Field(3, ge=0, le=200, description="Width of the rim masked around the nucleus, px")
    fit_limb: bool = Field(False, description="Whether the shape model is moved onto the limb, and its glow removed")
    psf_fwhm: float | None = Field(
        None, ge=1, le=40, description="Width of a point source, which the filter matches, px; unset is about 2"
    )
    noise: Literal["pixels", "filtered"] = Field("pixels", description="On which image the noise is measured")
    background_box: int = Field(32, ge=8, le=4096, description="Side of the background's mesh, px")
    min_area: int = Field(1, ge=1, le=10_000, description="Fewest pixels of a detection above the threshold")
    deblend_contrast: float = Field(
        0.03, gt=0, le=1, description="Least share of a blend's flux that splits off; 1 never splits"
    )
