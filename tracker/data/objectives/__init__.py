"""What a study can maximise. Each module here defines one `OBJECTIVE`, which is named after the module.

The modules are imported only when they are used, so that `--help` can list them at no cost.
"""

import pkgutil
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Count:
    """A number of particle tracks."""

    name: str  # as in stored trials and in importances.csv
    title: str  # as on the axis of a figure
    select: "Callable[[pd.DataFrame], pd.Series]"  # which rows of the tracks table count
    # If so, it is taken on copies of the input with planted particles: of those particles that have such a row.
    planted: bool = False

    def counted(self, table: "pd.DataFrame") -> "pd.Series":
        """Per row of a tracks table: whether it counts. Stars and static sources never do."""
        return self.select(table) & (table["kind"] == "particle")


@dataclass(frozen=True)
class Objective:
    counts: tuple[Count, ...]  # the first decides the pick, and the others break its ties
    refined: bool = False  # whether it turns refinement on

    @property
    def plants(self) -> bool:
        return any(count.planted for count in self.counts)


def objective_names() -> tuple[str, ...]:
    return tuple(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def objective_named(name: str) -> Objective:
    return import_module(f"{__name__}.{name.replace('-', '_')}").OBJECTIVE


def count_named(name: str) -> Count | None:
    """None for a count whose objective is no longer installed."""
    counts = (count for objective in objective_names() for count in objective_named(objective).counts)
    return next((count for count in counts if count.name == name), None)


def title_of(name: str) -> str:
    count = count_named(name)
    return count.title if count else name


def phrase_of(name: str) -> str:
    """The title as it reads within a sentence, after a number."""
    title = title_of(name)
    return title[0].lower() + title[1:]


def number_of(number: int, name: str) -> str:
    """Such as "1,441 trusted tracks"."""
    phrase = re.sub("(track|particle)s", r"\1", phrase_of(name), count=1) if number == 1 else phrase_of(name)
    return f"{number:,} {phrase}"
