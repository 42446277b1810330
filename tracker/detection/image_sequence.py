"""A sequence of images, whose detections are found when they are asked for."""

import copy
import hashlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np

from tracker import limits
from tracker.data.arrays import Bools, Floats
from tracker.data.detections import Detections
from tracker.data.field import DustField
from tracker.data.frames import Frames
from tracker.data.sequence import Sequence
from tracker.detection.cleaning import CleanedFrame, Cleaner
from tracker.detection.extraction import SOURCE_COLUMNS, ExtractionParams
from tracker.detection.frame_search import packed_mask, search_frames, spoiled_frames
from tracker.detection.thresholds import Thresholds, threshold_names, threshold_per_frame, thresholds_for_density
from tracker.errors import LimitError
from tracker.files.cache import Arrays, CacheEntry, cache_folder
from tracker.params import DetectionParams
from tracker.readers.images.frame_file import FrameFile

LOWEST_SNR = 1.5  # below it, noise merges into one web
_DENSITY_SAMPLE = 4  # frames per exposure class on which thresholds are matched to a density


class ImageSequence(Sequence):
    """Frames stay on disk and pass through memory one at a time."""

    def __init__(
        self,
        name: str,
        frames: Frames,
        files: list[FrameFile],
        mask: Bools | None,
        input_hashes: Mapping[str, str],
        warnings: tuple[str, ...],
    ) -> None:
        super().__init__(name, frames, input_hashes, warnings)
        self.files = files
        self._packed_mask = None if mask is None else np.packbits(mask, axis=1)
        self._mask_hash = None if self._packed_mask is None else hashlib.sha256(self._packed_mask.data).hexdigest()
        self._fixed: dict[DetectionParams, Detections] = {}

    @cached_property
    def fingerprint(self) -> str:
        frames = self.frames
        timing = [
            None if values is None else values.tolist() for values in (frames.time, frames.exposure, frames.principal)
        ]
        contents = [(file.header.content_hash, file.geometry and file.geometry[1].content_hash) for file in self.files]
        return hashlib.sha256(repr((contents, timing, self._mask_hash)).encode()).hexdigest()

    @property
    def thresholds_in_use(self) -> tuple[str, ...]:
        return threshold_names(self.frames)

    def lowest_thresholds(self) -> Thresholds:
        return LOWEST_SNR, LOWEST_SNR

    def clean(self, frame: int, params: DetectionParams) -> CleanedFrame:
        return self._cleaner(params).clean(self.files[frame])

    def detect(self, params: DetectionParams, jobs: int = 1) -> Detections:
        if params in self._fixed:
            return self._fixed[params]
        thresholds = (params.snr_short, params.snr_long)
        if params.density is not None:
            thresholds = self.thresholds_for_density(params, params.density, jobs)
        return self._detect(params, thresholds, np.arange(len(self.files)), jobs)

    def stack(self, params: DetectionParams, left_out: list[int] | None = None, jobs: int = 1) -> Floats:
        """The maximum of each pixel over the cleaned frames, in raw coordinates."""
        cleaner = self._cleaner(params)
        files = [file for frame, file in enumerate(self.files) if frame not in (left_out or [])]

        def maximum(share: list[FrameFile]) -> Floats:
            highest = np.full(self.files[0].canvas, -np.inf, np.float32)
            for file in share:
                np.maximum(highest, cleaner.clean(file).cleaned, out=highest)
            return highest

        def compute() -> Arrays:
            n_threads = min(jobs, 4)
            with ThreadPoolExecutor(n_threads) as threads:  # numpy releases the interpreter here
                return {
                    "stack": np.maximum.reduce(
                        list(threads.map(maximum, [files[n::n_threads] for n in range(n_threads)]))
                    )
                }

        return CacheEntry("stacks", cleaner, [file.content for file in files]).get(compute)["stack"]

    def portable(self, params: DetectionParams, *, thresholds_vary: bool, jobs: int = 1) -> Sequence:
        twin = copy.copy(self)
        if thresholds_vary:
            twin.files = [replace(file, held=file.read()) for file in self.files]
        else:
            twin._fixed = {params: self.detect(params, jobs)}
        return twin

    def _cleaner(self, params: DetectionParams) -> Cleaner:
        return Cleaner(params.nucleus, params.limb_margin, params.background_box, self._packed_mask, cache_folder())

    def _detect(self, params: DetectionParams, thresholds: Thresholds, chosen: np.ndarray, jobs: int) -> Detections:
        """The detections of the `chosen` frames; the others count as spoiled."""
        files, frames = [self.files[frame] for frame in chosen], self.frames
        results = search_frames(
            files,
            threshold_per_frame(frames, thresholds)[chosen].tolist(),
            self._cleaner(params),
            ExtractionParams(params.min_area, params.deblend_contrast),
            jobs,
        )
        spoiled = spoiled_frames(results, frames.long_exposure[chosen])
        counts = [0 if place in spoiled else len(result["x"]) for place, result in enumerate(results)]
        if sum(counts) > limits.MAX_DETECTIONS:
            raise LimitError(
                f"{self.name}: {sum(counts):,} detections are past the limit of {limits.MAX_DETECTIONS:,}. "
                "Raise detection.snr_short and detection.snr_long."
            )
        warnings = [
            f"{files[place].path.name} (frame {chosen[place]}) is spoiled, and left out: {why}."
            for place, why in spoiled.items()
        ]
        guessed = [
            float(r["nucleus"])
            for file, r in zip(files, results, strict=True)
            if not file.geometry and r["nucleus"] > 0
        ]
        if guessed and self._packed_mask is None:
            warnings.append(
                f"A nucleus was masked from the image alone in {len(guessed)} frames, over {np.median(guessed):.0%} "
                "of the area. Check it in the report; --mask or detection.nucleus=off replaces it."
            )
        margin = params.limb_margin if self._packed_mask is None else 0
        shape, mask_of_frame = files[0].canvas, np.zeros(len(frames), np.int64)
        mask_of_frame[chosen] = np.arange(len(chosen))
        columns = {
            name: np.concatenate([r[name][:n] for r, n in zip(results, counts, strict=True)]) for name in SOURCE_COLUMNS
        }
        return Detections(
            frames=frames,
            field=DustField.from_packed((packed_mask(each, shape[0]) for each in results), shape, mask_of_frame),
            frame=np.repeat(chosen, counts).astype(np.int32),
            **columns,  # type: ignore[arg-type]
            spoiled=tuple(sorted(set(range(len(frames))) - {int(f) for n, f in enumerate(chosen) if n not in spoiled})),
            thresholds=thresholds,
            limb_margin=margin if any(result["nucleus"] > 0 for result in results) else None,
            warnings=tuple(warnings),
        )

    def thresholds_for_density(self, params: DetectionParams, density: float, jobs: int = 1) -> Thresholds:
        classes = [np.flatnonzero(self.frames.long_exposure == long) for long in (False, True)]
        sample = np.sort(np.concatenate([frames[:: len(frames) // (_DENSITY_SAMPLE + 1) + 1] for frames in classes]))
        cuts = (2.5, 2.5)
        # Sources merge and split as the threshold moves, so the cut is found again from just below it.
        for _ in range(3):
            tried = (max(round(0.93 * cuts[0], 2), LOWEST_SNR), max(round(0.93 * cuts[1], 2), LOWEST_SNR))
            cuts = thresholds_for_density(
                self._detect(params, tried, sample, jobs), density, (params.snr_short, params.snr_long)
            )
        return round(cuts[0], 3), round(cuts[1], 3)
