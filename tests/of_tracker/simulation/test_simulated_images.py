import tarfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import tracker
from tracker.errors import InputError
from tracker.simulation.images import STAR, ImageSettings, simulate_images
from tracker.simulation.nucleus import Nucleus
from tracker.simulation.particles import simulate_particles
from tracker.simulation.realism import OSIRIS, Optics
from tracker.simulation.rendering import MARGIN, Scenery
from tracker.simulation.settings import SceneSettings
from tracker.simulation.timelines import CADENCES, ListedTimeline


def test_the_halo_takes_its_share_of_the_light_tens_of_pixels_away():
    image = np.zeros((256, 256), np.float32)
    image[128, 128] = 1
    spread = Optics(OSIRIS, 256).with_halo(image)
    assert (spread.sum(), spread[128, 128]) == pytest.approx((1, 0.87), abs=0.002)
    assert spread[np.hypot(*np.mgrid[-128:128, -128:128]) > 20].sum() == pytest.approx(0.13 / 5, rel=0.1)


def test_resampled_noise_is_correlated_and_varies_over_the_frame():
    noise = Optics(OSIRIS, 512).resampled(np.random.default_rng(0).standard_normal((512, 512), np.float32))
    scatter = noise.reshape(32, 16, 32, 16).std(axis=(1, 3))
    assert scatter.max() > 1.7 * scatter.min()
    assert np.mean(noise[:, 1:] * noise[:, :-1]) > 0.2 * noise.var()


def test_particles_leave_the_limb_where_it_has_turned_to():
    scene = SceneSettings(size=256)
    nucleus, frames = Nucleus.of(scene, OSIRIS.spin), scene.timeline.frames()
    launched = simulate_particles(scene, nucleus).table.dropna()
    for row in launched.itertuples():
        then = nucleus.after(row.launch_time - frames.time[frames.principal].mean())
        assert then.altitude(row.launch_x, row.launch_y) == pytest.approx(0, abs=0.01)
    silhouette = Scenery(scene, nucleus).after(3000)[1][MARGIN:-MARGIN, MARGIN:-MARGIN]
    assert (silhouette == nucleus.after(3000).mask(256)).all()
    assert np.mean(silhouette != nucleus.mask(256)) > 0.01


def test_the_shape_model_lies_off_and_the_particles_go_fainter(tmp_path):
    scene = SceneSettings(size=256, timeline=ListedTimeline.of_bursts((0,), n_frames=3))
    simulate_images(tmp_path, scene, ImageSettings(realism=OSIRIS))
    model, truth = tracker.load(tmp_path).files[1].read().body, np.load(tmp_path / "truth_mask.npy")
    assert (model[11:, 8:] == truth[:-11, :-8]).all()
    assert 1.4 < pd.read_csv(tmp_path / "truth_particles.csv")["mean_snr"].min() < 1.45


def test_pixels_go_under_unedited_labels(shared_data, tmp_path):
    source = shared_data / "osiris" / "stp090_labels.tgz"
    settings = ImageSettings(realism=replace(OSIRIS, spin=0.0, halo_share=0.0), labels=source)
    simulate_images(tmp_path, SceneSettings(size=128), settings)
    with tarfile.open(source) as archive:
        member = archive.getmember("labels/N20160106T070506903ID30F22.LBL")
        assert (tmp_path / "N20160106T070506903ID30F22.LBL").read_bytes() == archive.extractfile(member).read()
    with fits.open(tmp_path / "N20160106T070506903ID30F22.FIT") as hdus:
        assert hdus.fileinfo(0)["datLoc"] == 2 * 2880  # where the label points
    sequence, cadence = tracker.load(tmp_path), CADENCES["stp090"].frames()
    assert sequence.frames.time == pytest.approx(cadence.time, abs=0.02)
    assert (sequence.frames.principal == cadence.principal).all()
    assert all(file.geometry for file in sequence.files)
    stars = pd.read_csv(tmp_path / "truth_points.csv").query(f"truth == {STAR}")
    assert np.hypot(stars["vx"], stars["vy"]).median() == pytest.approx(0.18, abs=0.03)


def test_labels_that_do_not_serve_are_named(tmp_path):
    (tmp_path / "given").mkdir()
    with pytest.raises(InputError, match=r"holds no \.LBL"):
        simulate_images(tmp_path, SceneSettings(size=128), ImageSettings(labels=tmp_path / "given"))
    (tmp_path / "given" / "a.LBL").write_text("PDS_VERSION_ID = PDS3\r\nDECLINATION = 3 <deg>\r\nEND\r\n")
    with pytest.raises(InputError, match=r"a\.LBL has no RIGHT_ASCENSION, NORTH"):
        simulate_images(tmp_path, SceneSettings(size=128), ImageSettings(labels=tmp_path / "given"))
