"""The refinement stage: learn from the clear tracks, regrow, search what is left, and calibrate."""

from dataclasses import dataclass

import numpy as np

from tracker.data.arrays import NONE, Bools, Floats
from tracker.kernels.cloud import PointCloud
from tracker.kernels.likelihood.growth import FEWEST_MEMBERS, GATE_SIGMAS, WIDEST_GATE_DETECTIONS, Pool
from tracker.kernels.likelihood.model import Model
from tracker.kernels.likelihood.seeds import find_seeds
from tracker.kernels.likelihood.settlement import settle
from tracker.kernels.pairs import index_frames, pair_up
from tracker.kernels.track_list import TrackList, join_lists, reorder_tracks, select_tracks
from tracker.linking.alignment import Aligned
from tracker.linking.decoys import decoy_cloud
from tracker.linking.linker import Linker, low_miss
from tracker.params import Params
from tracker.refinement import populations
from tracker.refinement.errors_and_motion import MotionFit
from tracker.refinement.fragments import join_fragments
from tracker.refinement.q_values import expected_false, q_values

CLEAR_SCORE = 25.0  # log odds that chance never reaches
LOWEST_SCORE = -3.0  # weaker candidates are not listed
FEWEST_DETECTIONS = 5
_TRAINING_TRACKS = 600
_DECOY_DETECTIONS = 150_000  # small sequences get several decoys, up to this many detections in all
_MOST_DECOYS = 4


@dataclass(frozen=True, eq=False)
class Refined:
    """Tracks by falling score, then the static sources of the paper's method. Their weights are 1 / σ²."""

    tracks: TrackList
    score: Floats
    q_value: Floats  # NaN for sources that stand still
    decoy_miss_rates: Floats  # Γ (%) of the tracks on one decoy


def refine(aligned: Aligned, params: Params) -> Refined:
    linker = aligned.linker
    principal = linker.principal(params)
    if not len(pair_up(linker.cloud, linker.cadence.principal, params.tracking.r_init).pairs):
        return Refined(principal, np.zeros(0), np.zeros(0), np.zeros(0))
    plain = linker.tracks(params)
    measures = linker.measure(params, plain)
    static, trusted = select_tracks(plain, measures.still), select_tracks(plain, low_miss(measures))
    cloud = _without(linker.cloud, static)
    longest_first = reorder_tracks(principal, np.argsort(-np.diff(principal.start), kind="stable"))

    # The paper's tracks are parabolas by construction, so the model is learnt again from regrown ones.
    refiner = _Refiner(aligned, params, _without(cloud, trusted).available)
    refiner.learn(trusted)
    sample = reorder_tracks(
        longest_first, np.arange(0, len(principal.start) - 1, len(principal.start) // _TRAINING_TRACKS + 1)
    )
    examples, _ = refiner.settle(cloud, refiner.pool(cloud), sample, CLEAR_SCORE)
    refiner.learn(select_tracks(examples, ~linker.measure(params, examples).still))

    clear, clear_scores = refiner.settle(cloud, refiner.pool(cloud), longest_first, CLEAR_SCORE)
    rest, rest_scores = refiner.search(_without(cloud, clear), longest_first)
    tracks, scores = join_lists(clear, rest), np.concatenate([clear_scores, rest_scores])
    principal_frames = linker.cadence.tracked(with_extended=False)
    tracks, scores = join_fragments(cloud, tracks, scores, principal_frames, params.tracking.r_off, refiner.regrow)
    order = np.argsort(-scores, kind="stable")
    tracks, scores = reorder_tracks(tracks, order), scores[order]

    # False tracks can only form among the detections that clear tracks leave.
    left_over = _without(cloud, select_tracks(tracks, scores >= CLEAR_SCORE))
    n_decoys = int(np.clip(_DECOY_DETECTIONS // max(left_over.available.sum(), 1), 1, _MOST_DECOYS))
    decoy_scores = []
    for seed in reversed(range(n_decoys)):
        decoy = Linker(decoy_cloud(left_over, linker.cadence, params.tracking.r_init, seed), linker.cadence)
        decoy_tracks, found = refiner.search(decoy.cloud, reorder_tracks(principal, np.arange(0)))
        decoy_scores.append(found)
    moving = ~linker.measure(params, tracks).still
    q_value = np.full(len(scores), np.nan)
    n_false = expected_false(scores[moving], np.concatenate(decoy_scores), n_decoys, LOWEST_SCORE)
    q_value[moving] = q_values(scores[moving], n_false)
    unrated = np.full(len(static.start) - 1, np.nan)
    return Refined(
        join_lists(tracks, static._replace(weight=1 / refiner.model.variance[static.detection])),
        np.append(scores, unrated),
        np.append(q_value, unrated),
        decoy.measure(params, decoy_tracks).miss_rate,
    )


def _without(cloud: PointCloud, tracks: TrackList) -> PointCloud:
    available = cloud.available.copy()
    available[tracks.detection] = False
    return cloud._replace(available=available)


class _Refiner:
    """The model of one sequence, and the searches that use it."""

    model: Model

    def __init__(self, aligned: Aligned, params: Params, unexplained: Bools) -> None:
        detections, self.cloud, self.cadence = (aligned.detections, aligned.linker.cloud, aligned.linker.cadence)
        self.tracking = params.tracking
        self.tracked: Bools = self.cadence.tracked(params.extended.enabled)
        self.exposure_class = detections.frames.long_exposure.astype(np.int64)
        self.symbol = populations.brightness_symbols(detections)
        density = populations.local_density(detections)
        self.log_density = np.log(populations.clump_density(self.cloud, unexplained, density, self.tracking.r_off))
        self.widest_variance = WIDEST_GATE_DETECTIONS / (np.pi * GATE_SIGMAS**2 * density.mean())

        time, groups = self.cloud.time, self.cadence.principal
        pairs = groups[groups[:, 1] != NONE]
        top_speed = self.tracking.r_init / float(np.median(time[pairs[:, 1]] - time[pairs[:, 0]]))
        spans = (float(np.ptp(time[self.cadence.tracked(False)])), float(np.ptp(time[self.tracked])))
        self.fit = MotionFit.guess(detections, self.tracking.r_off, top_speed, spans)
        shares = populations.clutter_shares(self.symbol, self.fit.exposure_class, unexplained)
        principal = self.cadence.tracked(False)[self.cloud.frame]
        self.real_share = populations.real_shares(self.symbol[principal], unexplained[principal])
        self.log_clutter = self.log_density + np.log(shares)[self.fit.exposure_class, self.symbol]

    def learn(self, examples: TrackList) -> None:
        cloud = self.cloud
        self.fit = self.fit.fitted_to(cloud, examples)
        self.model = Model(
            self.fit.variance(),
            self.symbol,
            self.log_clutter,
            self.log_density,
            self.real_share,
            self.exposure_class,
            *populations.particle_classes(cloud, examples, self.symbol, self.exposure_class, self.tracked),
            populations.log_velocity_density(cloud, examples, self.fit.top_speed),
            self.fit.motion(),
        )

    def pool(self, cloud: PointCloud) -> Pool:
        frames = np.where(self.tracked, np.arange(len(self.tracked)), NONE)
        index = index_frames(cloud, frames, self.tracking.r_init)
        return Pool(index, self.tracked, ~cloud.available, self.widest_variance, self.fit.typical_variance)

    def settle(self, cloud: PointCloud, pool: Pool, seeds: TrackList, lowest_score: float) -> tuple[TrackList, Floats]:
        fewest = max(min(FEWEST_DETECTIONS, self.tracking.n_det), FEWEST_MEMBERS)
        return settle(cloud, self.model, pool, seeds, lowest_score, fewest)

    def regrow(self, available: Bools, seeds: TrackList) -> tuple[TrackList, Floats]:
        cloud = self.cloud._replace(available=available)
        return self.settle(cloud, self.pool(cloud), seeds, LOWEST_SCORE)

    def search(self, cloud: PointCloud, more_seeds: TrackList) -> tuple[TrackList, Floats]:
        """Every track that the available detections allow."""
        pool = self.pool(cloud)
        seeds = find_seeds(cloud, self.model, pool, pair_up(cloud, self.cadence.principal, self.tracking.r_init))
        return self.settle(cloud, pool, join_lists(seeds, more_seeds), LOWEST_SCORE)
