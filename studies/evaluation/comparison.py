"""Start against best on the same sequences, and whether the difference is more than noise."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from studies.evaluation.evaluator import Evaluator
from tracker.data.objectives import count_named
from tracker.data.sequence import Sequence
from tracker.linking.decoys import decoy_miss_rates
from tracker.outputs.tracks import Tracks
from tracker.params import Params
from tracker.pipeline import aligned_stage, track

NOISE_SIGMAS = 2.0
MISS_RATE_EDGES = np.arange(0, 105, 5)  # %
_SAME_DETECTION_DECIMALS = 0  # another threshold moves a centroid by a fraction of a pixel


def compare(
    evaluator: Evaluator, sequences: Iterable[Sequence], start: Params, best: Params, objectives: tuple[str, ...]
) -> dict[str, Any]:
    """Counts, histograms of Γ, and for each objective the gain with its noise.

    Most tracks are found by both sets of parameters and say nothing. If neither set were better, each of
    the others would be a coin toss, so the gain has a standard deviation of √(gained + lost).
    """
    sequences = list(sequences)
    runs: dict[str, list[Tracks]] = {}
    result: dict[str, Any] = {
        "inputs": [sequence.name for sequence in sequences],
        "miss_rate_edges": MISS_RATE_EDGES.tolist(),
    }
    for label, params in (("start", evaluator.effective(start)), ("best", evaluator.effective(best))):
        runs[label] = [track(params, sequence) for sequence in sequences]
        real = [tracks.table["miss_rate"][tracks.table["kind"] == "particle"] for tracks in runs[label]]
        decoy = [
            tracks.false_tracks.decoy_miss_rates
            if params.refine.enabled
            else decoy_miss_rates(aligned_stage(params, sequence).linker, params, evaluator.seed)
            for tracks, sequence in zip(runs[label], sequences, strict=True)
        ]
        result[label] = replace(evaluator, sequences=tuple(sequences))(params)
        for name, rates in (("miss_rates", real), ("decoy_miss_rates", decoy)):
            result[label][name] = np.histogram(np.concatenate(rates), MISS_RATE_EDGES)[0].tolist()
    for objective in objectives:
        gain = result["best"][objective] - result["start"][objective]
        shared = sum(_shared_tracks(a, b, objective) for a, b in zip(runs["start"], runs["best"], strict=True))
        noise = math.sqrt(result["best"][objective] + result["start"][objective] - 2 * shared)
        result[objective] = {"gain": gain, "noise": noise, "within_noise": abs(gain) <= NOISE_SIGMAS * noise}
    return result


def _counted_points(tracks: Tracks, objective: str) -> pd.DataFrame:
    table, count = tracks.table, count_named(objective)
    assert count is not None
    points = tracks.points[tracks.points["track_id"].isin(table["track_id"][count.counted(table)])]
    return points[["track_id", "frame", "x_raw", "y_raw"]].round(_SAME_DETECTION_DECIMALS)


def _shared_tracks(one: Tracks, other: Tracks, objective: str) -> int:
    """How many counted tracks of one run have most of their detections in a counted track of the other."""
    ours, theirs = _counted_points(one, objective), _counted_points(other, objective)
    overlap = (
        ours.merge(theirs, on=["frame", "x_raw", "y_raw"])
        .groupby(["track_id_x", "track_id_y"])
        .size()
        .reset_index(name="n")
    )
    most = overlap[overlap["n"] > overlap["track_id_x"].map(ours["track_id"].value_counts()) / 2]
    return min(most["track_id_x"].nunique(), most["track_id_y"].nunique())
