import pandas as pd
import pytest

import tracker


def test_editing_a_result_changes_no_later_run(scene):
    sequence = scene.sequence()
    first = tracker.run(None, sequence)
    table, points = first.table.copy(), first.points.copy()
    first.frames.time[:] *= 2
    first.frames.exposure[:] = 1
    first.dust_field.mask_of_frame[:] = -1
    first.details["input_hashes"]["edited"] = ""
    first.points.loc[:, "x"] = 0.0
    with pytest.raises(ValueError, match="read-only"):
        first.dust_field.packed_masks[:] = 0
    sequence.stages.clear()
    second = tracker.run(None, sequence)
    pd.testing.assert_frame_equal(second.table, table)
    pd.testing.assert_frame_equal(second.points, points)
    assert second.details["input_hashes"] == {}
