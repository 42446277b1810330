"""`run`: detect, correct the pointing, pair, pursue, extend, refine and measure."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from tracker.data.sequence import Sequence
from tracker.data.tracks import FalseTracks
from tracker.errors import InputError, on_command_line, warn_program
from tracker.linking.alignment import Aligned, aligned_stage, detection_stage
from tracker.linking.decoys import false_tracks_on_decoys
from tracker.linking.linker import low_miss
from tracker.loading import Source, load
from tracker.outputs.tabulation import pointing_table, tabulate
from tracker.outputs.tracks import Tracks
from tracker.params import Params

__all__ = ["aligned_stage", "detection_stage", "run", "track"]

ParamsLike = Params | Mapping[str, Any] | str | PathLike[str] | None
_Linked = tuple[pd.DataFrame, pd.DataFrame, Callable[[], FalseTracks]]


def run(params: ParamsLike = None, sequence: Sequence | Source = None, *, jobs: int = 1) -> Tracks:
    """Track the particles of a sequence.

    Parameters
    ----------
    params
        `Params`, a parameter file, or dotted overrides of the paper's values: ``{"principal.r_max": 7.0}``.
    sequence
        What `tracker.load` returned, or anything that it accepts. None is the built-in simulated sequence.
        A `Sequence` remembers each stage until that stage's parameters change.
    jobs
        Processes that clean and search images.

    Warns
    -----
    TrackerWarning
        For each entry of the result's `warnings`.
    """
    tracks = track(_as_params(params), sequence if isinstance(sequence, Sequence) else load(sequence), jobs)
    if not on_command_line():  # a command prints them with its summary
        for message in tracks.warnings:
            warn_program(message)
    return tracks


def track(params: Params, sequence: Sequence, jobs: int = 1) -> Tracks:
    """`run` without a word, as the trials of a study need it."""
    aligned = aligned_stage(params, sequence, jobs)
    detections, pointing, linker = aligned.detections, aligned.pointing, aligned.linker
    details = _details(sequence, aligned)
    if params.refine.enabled:
        table, points, estimate = _refined(aligned, params)
        details["trusted_before_refinement"] = int(low_miss(linker.measure(params, linker.tracks(params))).sum())
    else:
        table, points, estimate = _plain(aligned, params)
    return Tracks(
        table=table,
        points=points,
        pointing=pointing_table(pointing),
        params=params,
        frames=replace(deepcopy(detections.frames), principal=linker.cadence.tracked(with_extended=False)),
        dust_field=detections.field.read_only(),
        warnings=sequence.warnings + detections.warnings + pointing.warnings,
        details=deepcopy(details),
        estimate_false_tracks=estimate,
    )


def _plain(aligned: Aligned, params: Params) -> _Linked:
    table, points = tabulate(aligned, params, aligned.linker.tracks(params))
    return table, points, partial(false_tracks_on_decoys, aligned.linker, params, int(table["trusted"].sum()))


def _refined(aligned: Aligned, params: Params) -> _Linked:
    from tracker.refinement.stage import refine

    refined = aligned.linker.stages.reuse("refinement", partial(refine, aligned), params)
    table, points = tabulate(aligned, params, refined.tracks, (refined.score, refined.q_value))
    q_values = table["q_value"][table["trusted"]].to_numpy()
    share = float(q_values.max(initial=0.0))
    return (
        table,
        points,
        partial(FalseTracks, share * len(q_values), share, refined.decoy_miss_rates.round(2).tolist()),
    )


def _as_params(params: ParamsLike) -> Params:
    if isinstance(params, Params):
        return params
    if isinstance(params, str | PathLike):
        return Params.load(params)
    if params is None or isinstance(params, Mapping):
        return Params().updated(params or {})
    raise InputError(f"run takes the parameters first, not a {type(params).__name__}: run(params, sequence).")


def _details(sequence: Sequence, aligned: Aligned) -> dict[str, Any]:
    detections = aligned.detections
    return {
        "input": sequence.name,
        "source": sequence.source,
        "simulated": sequence.simulated,
        **sequence.identity,
        "from_images": detections.row is None,
        "limb_margin": detections.limb_margin,
        "n_detections": len(detections),
        "n_below_threshold": detections.n_below_threshold,
        "thresholds": detections.thresholds and list(detections.thresholds),
        "frames_left_out": sorted({*detections.spoiled, *aligned.pointing.unaligned}),
        "pointing_mode": aligned.pointing.mode,
    }
