import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tracker.data.cadence import find_bursts, find_cadence
from tracker.data.frames import Frames
from tracker.simulation.settings import Timeline


def cadence_of(times, spoiled=()):
    frames = Frames(np.array(times, float), tuple(map(str, times)))
    cadence = find_cadence(frames, ~np.isin(np.arange(len(times)), spoiled))
    return [
        [[times[frame] for frame in group if frame >= 0] for group in part]
        for part in (cadence.principal, cadence.extended)
    ]


def test_the_cadence_of_stp090_follows_from_its_times():
    principal, extended = cadence_of(Timeline().frames().time.tolist())
    assert principal == [[120 + 40 * n, 126 + 40 * n] for n in range(10)]
    assert extended == [[600 * n, 600 * n + 11] for n in range(12)]


@pytest.mark.parametrize(
    ("times", "spoiled", "groups"),
    [
        ([0, 10, 20, 30, 40, 50, 60], (), [[0, 10], [20, 30], [40, 50], [60]]),
        ([6, 40, 46, 80, 126, 160, 166, 200, 206], (), [[6], [40, 46], [80], [126], [160, 166], [200, 206]]),
        ([0, 6, 40, 46, 80, 86], (2,), [[0, 6], [46], [80, 86]]),
        ([0, 6, 40, 46, 160, 166, 200, 206, 240, 246], (), [[0, 6], [40, 46], [160, 166], [200, 206], [240, 246]]),
    ],
)
def test_frames_pair_by_time(times, spoiled, groups):
    assert cadence_of(times, spoiled) == [groups, []]


EVEN, PAIRS = 40.0 * np.arange(10), (40.0 * np.arange(5)[:, None] + [0, 6]).ravel()
SPARSE_PAIRS = (600.0 * np.arange(4)[:, None] + [0, 11]).ravel()


@pytest.mark.parametrize(
    ("bursts", "others"),
    [
        ([EVEN, EVEN + 600], []),
        ([PAIRS, PAIRS + 86_400, PAIRS[:6] + 172_800], []),
        ([PAIRS, 86_400 + 8 * EVEN], []),
        ([EVEN + 2400, EVEN + 5400], [SPARSE_PAIRS, SPARSE_PAIRS + 3000]),
        ([PAIRS + 120], [SPARSE_PAIRS]),
        ([EVEN[:5]], []),
        ([np.arange(500.0)], []),
    ],
)
def test_every_burst_is_principal_and_paired(bursts, others):
    time = np.sort(np.concatenate(bursts + others))
    cadence = find_bursts(Frames(time, ("",) * len(time)), np.ones(len(time), bool))
    assert [time[frames].tolist() for frames in cadence.bursts(time)] == [burst.tolist() for burst in bursts]
    assert np.sum(cadence.principal[:, 1] >= 0) == sum(len(burst) // 2 for burst in bursts)


def test_an_even_burst_between_closer_pairs_has_pairs_too():
    principal, extended = cadence_of([*SPARSE_PAIRS, *EVEN + 2400])
    assert (principal, len(extended)) == ((EVEN + 2400).reshape(-1, 2).tolist(), 4)


@pytest.mark.parametrize("timeline", [Timeline(40, 130), Timeline(10, 130, 180, 24), Timeline(10, 140, 120)])
def test_frames_of_another_series_among_the_pairs_split_no_burst(timeline):
    stated = timeline.frames()
    cadence = find_bursts(Frames(stated.time, stated.labels), np.ones(len(stated), bool))
    assert cadence.tracked(with_extended=False)[stated.principal].all()
    assert len(cadence.bursts(stated.time)) == 1


@given(st.lists(st.floats(0.01, 1e5), min_size=1, max_size=60))
def test_any_times_have_a_burst_with_a_pair_and_no_frame_is_lost(intervals):
    time = np.cumsum([0, *intervals])
    cadence = find_bursts(Frames(time, ("",) * len(time)), np.ones(len(time), bool))
    assert sorted(cadence.groups()[cadence.groups() >= 0]) == list(range(len(time)))
    assert cadence.pair_interval(time) > 0
