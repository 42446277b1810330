"""The paper's two counts: the tracks with a low miss rate Γ, and those that miss no frame."""

from tracker.data.objectives import Count, Objective
from tracker.data.tracks import TRUSTED_MISS_RATE

OBJECTIVE = Objective(
    (
        Count("low_miss", "Tracks with Γ < 30 %", lambda table: table["miss_rate"] < TRUSTED_MISS_RATE),
        Count("complete", "Tracks with Γ = 0", lambda table: table["miss_rate"] == 0),
    )
)
