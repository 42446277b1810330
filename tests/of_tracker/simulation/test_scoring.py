import numpy as np
import pytest

import tracker

from small_scenes import movers


def test_scoring_counts_each_particle_once():
    table = movers()
    tracks = tracker.run(None, table)
    assert tracker.score(tracks, np.tile([0, 1, 2], 12)).precision == 1
    assert tracker.score(tracks, np.tile([0, 0, -1], 12)).n_genuine == 1
    mixed = np.tile([0, 1, 2], 12)
    mixed[[0, 3, 1, 4, 7]] = -1  # 10 of 12 are 83 %, and 9 of 12 are 75 %
    assert tracker.score(tracks, mixed).n_genuine == 2
    with pytest.raises(tracker.InputError, match="not those of the table"):
        tracker.score(tracks, table.assign(truth=0)[::-1])
