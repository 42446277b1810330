"""Parameters of cleaning and detection."""

from pydantic import Field

from tracker.params.section import Section


class DetectionParams(Section):
    snr_short: float = Field(3.6, gt=0, description="S/N threshold of short exposures")
    snr_long: float = Field(2.7, gt=0, description="S/N threshold of long exposures")
    density: float | None = Field(
        None, gt=0, le=0.1, description="Detections per pixel; when set, it chooses both thresholds"
    )
