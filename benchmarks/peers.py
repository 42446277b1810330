"""Genuine tracks, precision and time beside trackpy, laptrack and tracee, on the same principal frames.

Each peer is tuned against the truth, which no user could do: over a grid of its settings on a corner
of the scene, and then over the shortest track that is kept. comatrack keeps its defaults.
"""

import itertools
import logging
import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

import tracker
from benchmarks.measuring import PRINCIPAL_ONLY, REFINED, fresh_run_seconds, percent, practice_scene, show
from tracker.quality.scoring import GENUINE_SHARE

TIME_LIMIT, TUNING_TIME_LIMIT = 120.0, 15.0  # s per call
TUNING_SIDE = 300  # px
LEAST_PRECISION = 0.95  # a setting counts by its genuine tracks at this precision; failing that, by its precision

Links: TypeAlias = pd.DataFrame  # columns `row` (label in the table) and `track`


def link_trackpy(table: pd.DataFrame, search_range: float, memory: int) -> Links:
    import trackpy

    trackpy.quiet()
    warnings.filterwarnings("ignore", module="trackpy")
    linked = trackpy.predict.NearestVelocityPredict().link_df(
        table[["x", "y", "time"]].assign(row=table.index), search_range, pos_columns=["x", "y"], t_column="time",
        memory=memory, adaptive_stop=1.0, adaptive_step=0.9,
    )  # fmt: skip
    return linked.rename(columns={"particle": "track"})


def link_laptrack(table: pd.DataFrame, distance: float, gap_frames: int) -> Links:
    from laptrack import LapTrack

    linker = LapTrack(
        cutoff=distance**2,
        gap_closing_cutoff=distance**2 if gap_frames else False,
        gap_closing_max_frame_count=max(gap_frames, 1),
    )
    spots = table[["x", "y"]].assign(frame=pd.factorize(table["time"], sort=True)[0], row=table.index)
    return linker.predict_dataframe(spots, ["x", "y"], only_coordinate_cols=False)[0].rename(
        columns={"track_id": "track"}
    )


def link_tracee(table: pd.DataFrame, px_per_second: float, neighbours: int) -> Links:
    import tracee

    points = np.column_stack([table["x"], table["y"], (table["time"] - table["time"].min()) * px_per_second])
    row_of = {tuple(point): row for point, row in zip(points.round(2).tolist(), table.index, strict=True)}
    found = tracee.extract(points, n_neighbor=neighbours, max_velocity=2.0 / px_per_second)
    members = [
        (row_of.get(tuple(point)), n)
        for n, tracklet in enumerate(found)
        for point in np.round(tracklet.members.astype(float), 2).tolist()
    ]
    return pd.DataFrame(members, columns=["row", "track"]).dropna().drop_duplicates()


PEERS: dict[str, tuple[Callable[..., Links], dict[str, list[Any]]]] = {
    "trackpy": (link_trackpy, {"search_range": [3, 5, 8, 12, 18], "memory": [0, 2]}),
    "laptrack": (link_laptrack, {"distance": [5, 10, 18], "gap_frames": [0, 2]}),
    "tracee": (link_tracee, {"px_per_second": [0.05, 0.15, 0.4], "neighbours": [10, 30]}),
}


def _timed(link: Callable[..., Links], table: pd.DataFrame, settings: dict[str, Any]) -> tuple[Links, float]:
    warnings.simplefilter("ignore")
    logging.disable()
    link(table.sample(min(len(table), 600), random_state=0), **settings)  # imports and compiles
    started = time.perf_counter()
    return link(table, **settings)[["row", "track"]], time.perf_counter() - started


class _Sandbox:
    """A process that is replaced when a call passes its time limit."""

    def __init__(self) -> None:
        self.pool = multiprocessing.get_context("spawn").Pool(1)

    def call(
        self, link: Callable[..., Links], table: pd.DataFrame, settings: dict[str, Any], limit: float
    ) -> tuple[Links, float] | str:
        try:
            return self.pool.apply_async(_timed, (link, table, settings)).get(limit)
        except multiprocessing.TimeoutError:
            self.pool.terminate()
            self.pool = multiprocessing.get_context("spawn").Pool(1)
            return f"over {limit:g} s"
        except Exception as error:  # a peer's own refusal, such as an oversized subnetwork
            return type(error).__name__


def best_cut(links: Links, truth: pd.Series) -> tuple[tuple[float, float], int, float, int]:
    """Over the shortest track kept: a rank, the genuine tracks, the precision, and that length."""
    links = links.assign(particle=truth[links["row"].astype(int)].to_numpy())
    length = links["track"].value_counts()
    shared = links[links["particle"] >= 0].groupby(["track", "particle"]).size().reset_index(name="n")
    owners = shared[shared["n"] >= GENUINE_SHARE * shared["track"].map(length)]
    cuts = []
    for shortest in range(8, 21):
        genuine = owners["particle"][owners["track"].map(length) >= shortest].nunique()
        precision = genuine / max((length >= shortest).sum(), 1)
        cuts.append(((genuine * (precision >= LEAST_PRECISION), genuine * precision), genuine, precision, shortest))
    return max(cuts)


def _rows(scene: str, sandbox: _Sandbox) -> Iterator[list[object]]:
    name, table, sequence = practice_scene(scene)
    principal = table[table["subsequence"] == "principal"]
    corner = principal[(principal["x"] < TUNING_SIDE) & (principal["y"] > principal["y"].max() - TUNING_SIDE)]
    corner = corner if len(corner) else principal[(principal["x"] < TUNING_SIDE) & (principal["y"] < TUNING_SIDE)]
    ours = {}
    for label, params in (("comatrack", PRINCIPAL_ONLY), ("comatrack --refine", PRINCIPAL_ONLY | REFINED)):
        result = tracker.score(tracker.run(params, sequence), table)
        ours[label] = np.median([fresh_run_seconds(params, sequence) for _ in range(5)])
        yield [
            name,
            label,
            "defaults",
            result.n_genuine,
            percent(result.precision),
            f"{ours[label] / ours['comatrack']:.1f}",
        ]
    for peer, (link, grid) in PEERS.items():
        tried = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
        outcomes = [sandbox.call(link, corner, settings, TUNING_TIME_LIMIT) for settings in tried]
        ranks = [
            (-1.0, -1.0) if isinstance(outcome, str) else best_cut(outcome[0], table["truth"])[0]
            for outcome in outcomes
        ]
        settings = tried[ranks.index(max(ranks))]
        described, outcome = (
            ", ".join(f"{key} {value}" for key, value in settings.items()),
            sandbox.call(link, principal, settings, TIME_LIMIT),
        )
        if isinstance(outcome, str):
            yield [name, peer, described, "–", "–", outcome]
            continue
        _, genuine, precision, shortest = best_cut(outcome[0], table["truth"])
        yield [
            name,
            peer,
            f"{described}, ≥ {shortest} points",
            genuine,
            percent(precision),
            f"{outcome[1] / ours['comatrack']:.0f}",
        ]


def main() -> None:
    sandbox = _Sandbox()
    rows = itertools.chain.from_iterable(_rows(scene, sandbox) for scene in ("nominal", "crowded"))
    show(
        "Peers, on the 20 principal frames",
        ["scene", "tracker", "settings", "genuine", "precision", "time / comatrack's"],
        rows,
    )
    sandbox.pool.terminate()
