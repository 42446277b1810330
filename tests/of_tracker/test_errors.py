import numpy as np
import pytest

import tracker
from tracker import science
from tracker.errors import command_line, for_caller

from small_scenes import movers


def test_a_program_is_warned_at_its_own_line():
    table = movers()
    table.loc[0, "x"] = np.nan
    with pytest.warns(tracker.TrackerWarning, match="1 rows without a position") as caught:
        tracks = tracker.run(None, table)
    assert [(str(each.message), each.filename) for each in caught] == [(tracks.warnings[0], __file__)]


def test_errors_name_arguments_in_python_and_flags_in_a_command(tmp_path):
    tracks = tracker.run(None, movers())
    with pytest.raises(tracker.InputError, match=r"`distance` and `pixel_scale`.*allow_pixels=True") as caught:
        science.analyze(tracks)
    with command_line():
        assert "--distance and --pixel-scale" in str(caught.value)
    tracks.save(tmp_path)
    with pytest.raises(tracker.InputError, match="another output folder, or add overwrite=True"):
        tracker.run({"tracking.n_det": 6}, movers()).save(tmp_path)


@pytest.mark.parametrize("text", ["night--one.csv", "a/--b/c", "--odd.csv", "Use 'python -m tracker run --auto'."])
def test_file_names_and_whole_commands_stay_as_they_are(text):
    assert for_caller(text) == text
