"""Parameters of pairing, pursuit and refinement. The defaults are the paper's table A.1."""

from typing import Annotated

from pydantic import Field

from tracker.params.section import Section

Positive = Annotated[float, Field(gt=0, le=1e9)]
Shift = Annotated[float, Field(ge=-1e9, le=1e9)]
Angle = Annotated[float, Field(gt=0, le=360)]


class TrackingParams(Section):
    r_init: Positive = Field(12.0, description="Largest distance between a pair's detections, px")
    r_off: Positive = Field(2.0, description="Largest residual from the final parabola, px")
    n_det: int = Field(8, ge=3, le=10_000, description="Fewest detections of an accepted track")
    n_pair: int = Field(3, ge=1, le=5_000, description="Fewest pairs of an accepted track")


class GateParams(Section):
    """The three arctangent gates (the paper's equations 2 to 4)."""

    r_max: Positive = Field(6.5, description="Search radius at long distances, px")
    r_min: Positive = Field(1.7, description="Search radius at short distances, px")
    r_shift: Shift = Field(1.5, description="Distance at which the radius is midway, px")
    r_stretch: Positive = Field(7.8, description="Width of the radius's rise, px")
    omega_max: Angle = Field(290.0, description="Offset angle at short distances, degrees")
    omega_min: Angle = Field(40.0, description="Offset angle at long distances, degrees")
    omega_shift: Shift = Field(4.4, description="Distance at which the angle is midway, px")
    omega_stretch: Positive = Field(2.0, description="Width of the angle's fall, px")
    dv_max: Positive = Field(700.0, description="Difference in speed at low speeds, %")
    dv_min: Positive = Field(100.0, description="Difference in speed at high speeds, %")
    dv_shift: Shift = Field(0.8, description="Speed at which the difference is midway, px/s")
    dv_stretch: Positive = Field(0.8, description="Width of the difference's fall, px/s")


class ExtendedParams(Section):
    """Extended tracking. A gate parameter that is None takes its principal value."""

    enabled: bool = Field(True, description="Whether tracks are pursued beyond the principal part")
    lives: int = Field(2, ge=1, le=10_000, description="Empty steps that end a pursuit")
    r_max: Positive = Field(9.5, description="Search radius at long distances, px")
    omega_max: Angle = Field(210.0, description="Offset angle at short distances, degrees")
    dv_max: Positive = Field(500.0, description="Difference in speed at low speeds, %")
    r_min: Positive | None = None
    r_shift: Shift | None = None
    r_stretch: Positive | None = None
    omega_min: Angle | None = None
    omega_shift: Shift | None = None
    omega_stretch: Positive | None = None
    dv_min: Positive | None = None
    dv_shift: Shift | None = None
    dv_stretch: Positive | None = None


class RefineParams(Section):
    enabled: bool = Field(False, description="Whether tracks are found and scored by likelihood")
    max_false_share: float = Field(0.01, gt=0, le=1, description="Largest q_value of a trusted track")
