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
    """What a study varies, and how much work it does by default.

    The modules `studies.principal`, `studies.extended`, `studies.thresholds`, `studies.joint` and `studies.refined`
    each hold one as ``DESIGN``, which `studies.runner.run_study` takes.

    Parameters
    ----------
    name : str
        The study's name in its database and in messages.
    default_trials : int or None
        The number of trials unless the user gives one. None tries every point of the grid.
    principal_only : bool
        Whether trials leave out extended tracking.
    forced : dict
        Starting values that the study sets itself, under their dotted names.
    points : callable or None
        A function that chooses the trials in place of a sampler. It gets the search space with the starting values,
        the sequences and the number of processes.
    space : dict or None
        The search space, as its TOML file would hold it. None takes the built-in space of the study's name.
    importance_blocks : int
        The number of points from which each parameter is moved to measure its importance.
    profile_rounds : int
        The largest number of values that the advice tries on either side of each picked value.
    sampler : str
        The default sampler for a space that has ranges.
    refines : bool
        Whether the study tunes a refined run, whatever the objective is.

    Examples
    --------
    >>> from studies import principal
    >>> principal.DESIGN.default_trials
    64
    >>> from studies.design import Design
    >>> mine = Design("acceptance", default_trials=20, space={"tracking.n_det": [6, 8, 10]})
    """

    name: str
    default_trials: int | None
    principal_only: bool = False
    forced: dict[str, Any] = field(default_factory=dict)
    points: "Callable[[Domain, list[Sequence], int], list[Point]] | None" = None
    space: dict[str, Any] | None = None
    importance_blocks: int = 12
    profile_rounds: int = 3
    sampler: str = "tpe"  # docs/benchmarks.md has the comparison
    refines: bool = False

    def search_space(self, path: Path | None = None) -> "SearchSpace":
        """Get the search space of this study.

        Parameters
        ----------
        path : path or None
            A search space's file to use in place of the study's own space.

        Returns
        -------
        search_spaces.SearchSpace
            The parameters to vary, with their ranges.

        Examples
        --------
        >>> from studies import thresholds
        >>> list(thresholds.DESIGN.search_space().axes)
        ['detection.snr_short', 'detection.snr_long']
        """
        from search_spaces.loader import load_space, space_from

        if path is None and self.space is not None:
            return space_from(self.space, f"the {self.name} space")
        return load_space(path or self.name)


# Here, since other studies fall back on its space. Its numbers hold for a space of the user's that has ranges.
REFINED = Design("refined", default_trials=16, importance_blocks=4, profile_rounds=1, refines=True)


@dataclass(frozen=True)
class Settings:
    """What a user may choose about a study. Most fields are command-line options of the same name.

    Parameters
    ----------
    out : path
        The study folder. A study that it already holds is continued.
    trials : int or None
        The total number of trials, including those that are already done. None takes the study's default.
    jobs : int
        The number of processes that run trials.
    seed : int
        The random seed of the sampler, the decoys and the planted particles.
    params : path or None
        A parameter file to start from. None takes the folder's best.toml if there is one, or else the paper's values.
    overrides : dict
        Starting values under their dotted names, which apply on top of `params`. This is ``--set``.
    space : path or None
        A search space's file, in place of the study's own space.
    sampler : str or None
        "tpe", "gp", "nsga2", "random", "sweep" or "grid". None takes the study's default.
    objective : str
        What is maximised: "miss-rate" for the paper's two counts, "trusted" for the trusted tracks of a refined
        run, "recovered" for the planted particles that come back, or another name that ``--help`` lists.
    max_false_share : float or None
        The largest estimated share of false tracks, from 0 to 1, with which a trial can be picked. None sets no limit.
    pick : int or None
        The number of the trial to write to best.toml. None takes the best one.
    batch_size : int or None
        How many trials are proposed at once. None takes 8, or 4 for the sampler ``gp``.
    time_limit : float or None
        The time after which a trial counts as failed, in s.
    scheduler : str or None
        The address of a Dask scheduler, as ``tcp://HOST:PORT``.
    storage : str or None
        The address of a PostgreSQL database, which then takes the place of study.db.
    overwrite : bool
        Whether a stored study that cannot be continued is started anew.
    report : bool
        Whether report.html and its figures are written.
    importance_runs : int or None
        The number of extra runs that measure the importances. None takes the study's default, and 0 measures none.
    advice : bool
        Whether extra runs find out how far each parameter may move, and write closest.toml.
    auto : bool
        Whether the input is measured first, to choose the starting values and to scale the ranges.

    Raises
    ------
    tracker.InputError
        If a field has a value that it cannot take.

    Examples
    --------
    >>> from studies.design import Settings
    >>> Settings(out="study", trials=16, jobs=2).max_false_share
    0.02
    """

    out: Path = Path("results/study")
    trials: int | None = None
    jobs: int = 1
    seed: int = 0
    params: Path | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    space: Path | None = None
    sampler: str | None = None
    objective: str = "miss-rate"
    max_false_share: float | None = DEFAULT_FALSE_SHARE
    pick: int | None = None
    batch_size: int | None = None
    time_limit: float | None = None
    scheduler: str | None = None
    storage: str | None = field(default=None, repr=False)
    overwrite: bool = False
    report: bool = True
    importance_runs: int | None = None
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
        self._require(name, Integral, f"a whole number of at least {lowest}", lambda value: value >= lowest)
        if getattr(self, name) is not None:
            object.__setattr__(self, name, int(getattr(self, name)))  # numpy's integers cannot be stored as JSON

    def _choice(self, name: str, valid: tuple[str, ...]) -> None:
        hint = f"one of {', '.join(valid)} (the nearest is '{nearest_name(str(getattr(self, name)), valid)}')"
        self._require(name, str, hint, lambda value: value in valid)
