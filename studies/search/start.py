"""The values that a study starts from."""

from dataclasses import dataclass
from typing import Any

from studies.design import Settings
from tracker.files.settings import read_toml
from tracker.params import Params

BEST = "best.toml"


@dataclass(frozen=True)
class Start:
    params: Params
    lineage: list[str]  # the studies that they came through


def find_start(name: str, settings: Settings, stored: dict[str, Any] | None) -> Start:
    """`--params`, else the folder's best.toml, else the paper's values; but never the study's own result."""
    best = settings.out / BEST
    path = settings.params or (best if best.exists() else None)
    lineage = list(read_toml(path).get("tuned", {}).get("lineage", [])) if path else []
    is_own_result = path is not None and path.resolve() == best.resolve() and name in lineage
    if stored is not None and (path is None or is_own_result) and not (settings.overwrite and path is None):
        start, lineage = Params().updated(stored["start"]), stored["lineage"]
    else:
        start = Params.load(path) if path else Params()
    return Start(start.updated(settings.overrides), lineage)
