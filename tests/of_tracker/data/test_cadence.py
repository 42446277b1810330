import numpy as np
import pytest

from tracker.data.cadence import find_cadence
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
