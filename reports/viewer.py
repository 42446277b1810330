"""The track viewer: one page that holds all its data, and opens from disk."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from PIL import Image

from reports.backdrop import Backdrop
from reports.pages import data_uri, write_page
from tracker.data.arrays import Floats, Ints
from tracker.detection.cleaning import CleanedFrame
from tracker.detection.photometry import stamps
from tracker.outputs import flags as flag_files
from tracker.outputs.tracks import Tracks

CUTOUT_REACH = 6  # px around the fitted position
MOST_CUTOUTS = 150_000  # 35 MB of page; trusted tracks come first
_LARGEST_SIDE = 4096  # px of the backdrop
_CUTOUT_RANGE = (-2.0, 60.0)  # in units of the noise, on an asinh scale


class Cutouts:
    """Collects the stamps of each track while forced photometry passes through the frames."""

    def __init__(self, tracks: Tracks) -> None:
        order = np.lexsort([tracks.table["kind"] != "particle", ~tracks.table["trusted"]])
        self._wanted = np.argsort(order) < MOST_CUTOUTS // len(tracks.frames)
        self.by_row: dict[int, list[bytes]] = {}

    def __call__(self, frame: int, cleaned: CleanedFrame, rows: Ints, xy: Floats) -> None:
        rows, xy = rows[self._wanted[rows]], xy[self._wanted[rows]]
        noise = np.maximum(stamps(cleaned.noise, xy, 0, np.inf), np.finfo(np.float32).tiny)
        low, high = np.arcsinh(np.divide(_CUTOUT_RANGE, 2))
        level = (np.arcsinh(stamps(cleaned.cleaned, xy, CUTOUT_REACH, 0) / noise / 2) - low) / (high - low)
        for row, grey in zip(rows.tolist(), (255 * (1 - np.clip(level, 0, 1))).astype(np.uint8), strict=True):
            self.by_row.setdefault(row, []).append(grey.tobytes())


def write_viewer(
    path: Path, backdrop: Backdrop, curves: pd.DataFrame | None, cutouts: Cutouts | None, flags: pd.DataFrame | None
) -> Path:
    tracks = backdrop.tracks
    camera = tracks.frames.camera
    data = {
        "run": flag_files.run_tag(tracks),
        "flagsVersion": flag_files.FORMAT_VERSION,
        "box": [float(value) for value in backdrop.box],
        "flipX": camera.column_0_on_right,
        "flipY": not camera.row_0_on_top,  # a canvas has row 0 on top
        "image": None if backdrop.grey is None else _image_uri(backdrop.grey),
        "cutoutReach": CUTOUT_REACH,
        "brightness": "S/N" if "snr" in tracks.points and curves is None else "flux",
        "frames": {"time": tracks.frames.time.tolist(), "labels": tracks.frames.labels},
        "tracks": _track_records(tracks, curves, cutouts),
        "flags": {} if flags is None else flags.to_dict("index"),
    }
    return write_page(path, "viewer.html", data=data, input=tracks.details["input"])


def _image_uri(grey: np.ndarray) -> str:
    buffer = io.BytesIO()
    Image.fromarray(grey).reduce(-(-max(grey.shape) // _LARGEST_SIDE)).save(buffer, "PNG", compress_level=3)
    return data_uri(buffer.getvalue(), "png")


def _listed(values: Any, digits: str = ".5g") -> list[float | None]:
    """Short in JSON, which has no NaN."""
    return [
        float(format(value, digits)) if np.isfinite(value) else None for value in np.asarray(values, float).tolist()
    ]


def _track_records(tracks: Tracks, curves: pd.DataFrame | None, cutouts: Cutouts | None) -> list[dict[str, Any]]:
    table, points = tracks.table, tracks.points
    fit = table.set_index("track_id").loc[points["track_id"]]
    dt = points["time"].to_numpy() - fit["t0"].to_numpy()
    columns = {
        "frame": points["frame"].tolist(),
        "x": _listed(points["x_raw"], ".2f"),
        "y": _listed(points["y_raw"], ".2f"),
    }
    for axis in "xy":
        start, velocity, acceleration = fit[[axis, f"v{axis}", f"a{axis}"]].to_numpy().T
        columns[f"r{axis}"] = _listed(points[axis].to_numpy() - start - dt * (velocity + dt * acceleration / 2), ".2f")
    if curves is None:
        measured = next((name for name in ("snr", "flux") if name in points), None)
        curves = points.assign(flux=points[measured] if measured else np.nan, flux_err=np.nan, detected=True)
    light = {
        "frame": curves["frame"].tolist(),
        "flux": _listed(curves["flux"], ".3g"),
        "err": _listed(curves["flux_err"], ".2g"),
    }
    light |= {axis: _listed(curves[f"{axis}_raw"].round(), ".0f") for axis in "xy" if cutouts}
    point_rows, light_rows = points.groupby("track_id").indices, curves.groupby("track_id").indices
    numbers = {"n": "n_detections", "miss": "miss_rate", "score": "score", "q": "q_value"}
    listed = {key: _listed(table[name], ".4g") for key, name in numbers.items() if name in table}
    listed["speed"] = _listed(np.hypot(table["vx"], table["vy"]), ".3g")
    records = []
    for row, (track, kind, trusted) in enumerate(
        zip(table["track_id"].tolist(), table["kind"], table["trusted"].tolist(), strict=True)
    ):
        record = {"id": track, "kind": kind, "trusted": trusted} | {key: values[row] for key, values in listed.items()}
        record["points"] = {key: [values[i] for i in point_rows[track]] for key, values in columns.items()}
        record["light"] = {key: [values[i] for i in light_rows.get(track, ())] for key, values in light.items()}
        if cutouts and row in cutouts.by_row:
            record["cutouts"] = base64.b64encode(b"".join(cutouts.by_row[row])).decode()
        records.append(record)
    return records
