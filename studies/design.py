"""What defines a study (`Design`), and what the user may choose (`Settings`)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from tracker.data.objectives import objective_names
from tracker.errors import InputError, nearest_name

if TYPE_CHECKING:
    from search_spaces.domain import Domain
    from search_spaces.space import Point, SearchSpace
    from tracker.data.sequence import Sequence

# Both are chosen by judgement.
DEFAULT_FALSE_SHARE = 0.02
DEFAULT_BATCH_SIZE = 8
SAMPLERS = ("tpe", "gp", "nsga2", "random", "sweep", "grid")


@dataclass(frozen=True)
class Design:
    name: str
    default_trials: int | None  # None: the whole grid
    principal_only: bool = False
    forced: dict[str, Any] = field(default_factory=dict)  # set in the starting values
    # Chooses the points itself, in place of a sampler.
    points: "Callable[[Domain, list[Sequence], int], list[Point]] | None" = None
    space: dict[str, Any] | None = None  # as a search space's file would hold it; None: the file of its name
    importance_blocks: int = 12  # points from which each parameter is moved for its importance
    profile_rounds: int = 3  # values that are tried on either side of each picked one, at most
    sampler: str = "tpe"  # for a space with ranges; docs/benchmarks.md has the comparison
    refines: bool = False  # whether it tunes the refined run, whatever --objective says

    def search_space(self, path: Path | None = None) -> "SearchSpace":
        """The user's file, or else the study's own space."""
        from search_spaces.loader import load_space, space_from

        if path is None and self.space is not None:
            return space_from(self.space, f"the {self.name} space")
        return load_space(path or self.name)


# Here, since other studies fall back on its space. Its numbers hold for a space of the user's that has ranges.
REFINED = Design("refined", default_trials=16, importance_blocks=4, profile_rounds=1, refines=True)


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
    importance_runs: int | None = None  # None: the study's own number; 0: no importances
    advice: bool = True
    auto: bool = False

    def __post_init__(self) -> None:
        self._choice("sampler", SAMPLERS)
        self._choice("objective", objective_names())
        for name, lowest in (
            ("trials", 1),
            ("jobs", 1),
            ("seed", 0),
            ("pick", 0),
            ("batch_size", 1),
            ("importance_runs", 0),
        ):
            self._whole_number(name, lowest)
        self._require("max_false_share", Real, "a share from 0 to 1 (0.02 is 2 %), or None", lambda v: 0 <= v <= 1)
        self._require("time_limit", Real, "a number of seconds above 0, or None", lambda v: 0 < v < float("inf"))
        self._require("overrides", Mapping, 'a mapping such as {"principal.r_max": 7.0}')
        for name in ("scheduler", "storage"):
            self._require(name, str, "an address as text, or None")
        for name in ("overwrite", "report", "advice", "auto"):
            self._require(name, int, "True or False", lambda v: v in (0, 1))
        for name in ("out", "params", "space"):
            self._require(name, str | PathLike, "a path")
            if name != "space" and getattr(self, name) is not None:  # a space may also be a built-in name
                object.__setattr__(self, name, Path(getattr(self, name)))

    def _require(self, name: str, kind: Any, what: str, holds: Callable[[Any], bool] = lambda _: True) -> None:
        value = getattr(self, name)
        if value is None and type(None) in get_args(Settings.__annotations__[name]):
            return
        is_switch_for_number = isinstance(value, bool) and kind in (Integral, Real)
        if not isinstance(value, kind) or is_switch_for_number or not holds(value):
            shown = f"a {type(value).__name__}" if name == "storage" else repr(value)  # it may hold a password
            raise InputError(f"Settings.{name} is {shown}, but it must be {what}.")

    def _whole_number(self, name: str, lowest: int) -> None:
        self._require(name, Integral, f"a whole number from {lowest} on", lambda value: value >= lowest)
        if getattr(self, name) is not None:
            object.__setattr__(self, name, int(getattr(self, name)))  # numpy's integers cannot be stored as JSON

    def _choice(self, name: str, valid: tuple[str, ...]) -> None:
        hint = f"one of {', '.join(valid)} (the nearest is '{nearest_name(str(getattr(self, name)), valid)}')"
        self._require(name, str, hint, lambda value: value in valid)
