"""The values that a study starts from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from studies.design import Settings
from studies.search.measuring import Measured, measure_inputs
from tracker.data.sequence import Sequence
from tracker.files.settings import read_toml
from tracker.params import Params
from tracker.scales.choice import given_values

BEST = "best.toml"
BEST_PLAIN = "best_plain.toml"  # of the paper's method, where best.toml is of the refined run


@dataclass(frozen=True)
class Start:
    params: Params
    lineage: list[str]  # the studies that they came through
    measured: Measured | None = None  # if the ranges follow the inputs
    plant_like: Params | None = None  # the run that planted particles imitate, if it is not that of `params`


def find_start(
    name: str, settings: Settings, sequences: list[Sequence], stored: dict[str, Any] | None, *, refined: bool
) -> Start:
    """`--params`, else the folder's best.toml, else the paper's values; but never the study's own result.

    `--set` applies on top, and `--auto` fills in what none of these sets.
    """
    path = settings.params or _folders_best(settings.out, refined)
    lineage = lineage_of(path)
    is_own_result = (
        path is not None
        and path.parent.resolve() == settings.out.resolve()
        and path.name in (BEST, BEST_PLAIN)
        and name in lineage
    )
    params = (Params.load(path) if path else Params()).updated(settings.overrides)
    if stored is not None and (path is None or is_own_result) and not (settings.overwrite and path is None):
        params, lineage = Params().updated(stored["start"]).updated(settings.overrides), stored["lineage"]
        if stored["measured"]:
            earlier = Measured(**stored["measured"])
            if has_same_inputs(stored, sequences):
                return Start(params, lineage, earlier)
            params = Params().updated(earlier.given).updated(settings.overrides)
    if not settings.auto:
        return Start(params, lineage)
    given = given_values(params, settings.overrides)
    measured = measured_start(given, sequences, stored, settings.jobs, refined=refined or params.refine.enabled)
    return Start(measured.params, lineage, measured)


def measured_start(
    given: dict[str, Any], sequences: list[Sequence], stored: dict[str, Any] | None, jobs: int, *, refined: bool
) -> Measured:
    """What the stored study measured, if that was the same; else a new measurement."""
    if stored and stored["measured"] and has_same_inputs(stored, sequences):
        earlier = Measured(**stored["measured"])
        if earlier.given == given and earlier.values["refine.enabled"] == refined:
            return earlier
    return measure_inputs(sequences, given, jobs, refined=refined)


def lineage_of(path: Path | None) -> list[str]:
    return list(read_toml(path).get("tuned", {}).get("lineage", [])) if path else []


def has_same_inputs(stored: dict[str, Any], sequences: list[Sequence]) -> bool:
    return stored["fingerprints"] in (
        sorted(sequence.fingerprint for sequence in sequences),
        sorted(sequence.release_fingerprint for sequence in sequences),
    )


def _folders_best(folder: Path, refined: bool) -> Path | None:
    if not (folder / BEST).exists():
        return None
    is_of_refined_run = lineage_of(folder / BEST)[-1:] == ["refined"]
    return folder / (BEST_PLAIN if is_of_refined_run and not refined and (folder / BEST_PLAIN).exists() else BEST)
