"""Tiny inputs with known answers."""

import numpy as np
import pandas as pd

PAIRED_TIMES = np.array([40.0 * pair + gap for pair in range(6) for gap in (0, 6)])


def movers(times=PAIRED_TIMES):
    """Three particles on straight lines, seen in every frame."""
    lines = [(20.25, 30.5, 0.25, 0.125), (1150.5, 80.25, -0.5, 0.25), (90.75, 170.5, 0.125, -0.25)]
    rows = [(frame, t, x + vx * t, y + vy * t) for frame, t in enumerate(times) for x, y, vx, vy in lines]
    return pd.DataFrame(rows, columns=["frame", "time", "x", "y"])


def random_scene(seed, times, size=70, n_particles=8, clutter=10):
    """Crowded enough for tracks to cross, steal from each other and leave the field."""
    random = np.random.default_rng(seed)
    start, velocity = random.uniform(0, size, (n_particles, 2)), random.normal(0, 0.09, (n_particles, 2))
    acceleration, parts = random.normal(0, 1e-4, (n_particles, 2)), []
    for frame, t in enumerate(times):
        dt = t - np.median(times)
        seen = (start + velocity * dt + acceleration * dt**2 / 2 + random.normal(0, 0.4, start.shape))[
            random.random(n_particles) < 0.8
        ]
        xy = np.vstack([seen, random.uniform(0, size - 1, (clutter, 2))])
        xy = xy[((xy >= 0) & (xy <= size - 1)).all(axis=1)]
        parts.append(pd.DataFrame({"frame": frame, "time": t, "x": xy[:, 0], "y": xy[:, 1]}))
    return pd.concat(parts, ignore_index=True)


def memberships(tracks, column="row"):
    """The tracks as a list of tuples of input rows."""
    return [tuple(rows) for _, rows in tracks.points.groupby("track_id")[column]]
