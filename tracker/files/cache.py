"""The cache on disk. Any entry may be deleted at any time; a damaged one is computed again."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from tracker.files.atomic import atomic_path
from tracker.files.digest import digest
from tracker.version import source_stamp

FORMAT_VERSION = 1
Arrays = dict[str, np.ndarray]
_PACKAGE = Path(__file__).parent.parent
_CACHED_CODE = ("data", "detection", "files", "readers")  # the folders whose results the cache holds


def cache_folder() -> Path:
    return Path(os.environ.get("COMATRACK_CACHE") or user_cache_path("comatrack")).absolute()


class CacheEntry:
    """Named arrays under a key: the arguments of the function that computes them, as `digest` takes them."""

    def __init__(self, kind: str, *key: object, folder: Path | None = None) -> None:
        code = [source_stamp(_PACKAGE / part) for part in _CACHED_CODE]
        self.path = (folder or cache_folder()) / f"v{FORMAT_VERSION}" / kind / f"{digest(key, code)[:40]}.npz"

    def read(self) -> Arrays | None:
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as stored:  # checks each CRC
                arrays = dict(stored)
            return arrays if sorted(arrays.pop("_names")) == sorted(arrays) else None
        except Exception:  # missing, cut off or overwritten: all mean the same
            return None

    def write(self, arrays: Arrays) -> None:
        """A cache that cannot be written costs time, but no result."""
        with suppress(OSError), atomic_path(self.path, durable=False) as partial:
            # Before NumPy 2.2, savez takes `allow_pickle` for one more array to store.
            np.savez(partial, _names=np.array(list(arrays)), **arrays)  # type: ignore[arg-type]

    def get(self, compute: Callable[[], Arrays]) -> Arrays:
        arrays = self.read()
        if arrays is None:
            arrays = compute()
            self.write(arrays)
        return arrays

    def read_json(self) -> Any:
        arrays = self.read()
        return arrays and json.loads(arrays["json"].tobytes())

    def write_json(self, value: Any) -> None:
        self.write({"json": np.frombuffer(json.dumps(value).encode(), np.uint8)})
