"""The pointing solution of an image sequence, kept in the cache on disk."""

import hashlib
import json
from collections.abc import Callable

import numpy as np

from tracker.data.detections import COLUMNS, Detections
from tracker.files.cache import Arrays, CacheEntry
from tracker.pointing.solution import FixedSource, PointingSolution
from tracker.version import code_stamp

_PER_FRAME = ("offsets", "errors", "n_sources")


def cached_solution(detections: Detections, key: object, solve: Callable[[], PointingSolution]) -> PointingSolution:
    """`key` says all that `solve` reads besides the detections."""
    entry = CacheEntry("pointing", _content_hash(detections), key, code_stamp())
    return _unpacked(entry.get(lambda: _packed(solve())))


def _content_hash(detections: Detections) -> str:
    frames, field = detections.frames, detections.field
    digest = hashlib.sha256(repr((frames.labels, frames.wcs_cards, field.box, detections.spoiled)).encode())
    columns = (getattr(detections, name) for name in COLUMNS)
    for values in (*columns, frames.time, frames.principal, field.packed_masks, field.mask_of_frame):
        digest.update(b"none" if values is None else np.ascontiguousarray(values).data)
    return digest.hexdigest()


def _packed(solution: PointingSolution) -> Arrays:
    sources = solution.fixed_sources
    facts = [solution.mode, [source.kind for source in sources], solution.unaligned, solution.warnings]
    return {name: values for name in _PER_FRAME if (values := getattr(solution, name)) is not None} | {
        "facts": np.array(json.dumps(facts)),
        "members": np.concatenate([np.zeros(0, np.int64), *(source.detections for source in sources)]),
        "start": np.cumsum([0, *(len(source.detections) for source in sources)]),
    }


def _unpacked(arrays: Arrays) -> PointingSolution:
    mode, kinds, unaligned, warnings = json.loads(arrays["facts"].item())
    members, start = arrays["members"], arrays["start"]
    sources = tuple(FixedSource(kind, members[start[n] : start[n + 1]]) for n, kind in enumerate(kinds))
    offsets, errors, n_sources = map(arrays.get, _PER_FRAME)
    return PointingSolution(mode, offsets, errors, n_sources, sources, tuple(unaligned), tuple(warnings))
