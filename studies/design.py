"""What defines a study (`Design`), and what the user may choose (`Settings`)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from search_spaces.domain import Domain
    from search_spaces.space import Point
    from tracker.data.sequence import Sequence

# Both are chosen by judgement.
DEFAULT_FALSE_SHARE = 0.02
DEFAULT_BATCH_SIZE = 8


@dataclass(frozen=True)
class Design:
    name: str  # of the study, and of its built-in space
    default_trials: int | None  # None: the whole grid
    principal_only: bool = False
    forced: dict[str, Any] = field(default_factory=dict)  # set in the starting values
    # Chooses the points itself, in place of a sampler.
    points: "Callable[[Domain, list[Sequence], int], list[Point]] | None" = None


@dataclass(frozen=True)
class Settings:
    """docs/tuning.md explains each under its command-line option."""

    out: Path = Path("results/study")
    trials: int | None = None  # in all, with those already done
    jobs: int = 1
    seed: int = 0
    params: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    space: Path | None = None
    sampler: str | None = None
    objective: str = "miss-rate"
    max_false_share: float | None = DEFAULT_FALSE_SHARE
    pick: int | None = None
    batch_size: int = DEFAULT_BATCH_SIZE
    time_limit: float | None = None  # s per trial
    scheduler: str | None = None
    storage: str | None = field(default=None, repr=False)
    overwrite: bool = False
    report: bool = True
