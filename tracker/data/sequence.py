"""`Sequence`: the input of a run, which also remembers the stages that were computed on it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from tracker.data.detections import Detections
from tracker.data.frames import Frames
from tracker.data.stage_memory import StageMemory
from tracker.params import DetectionParams


class Sequence(ABC):
    """Images or a table of detections, as `tracker.load` returns them.

    Attributes
    ----------
    name
        What messages call the input.
    frames
        Times, exposures and geometry.
    input_hashes
        The SHA-256 of each input file, the mask included, by path.
    source
        The arguments with which `tracker.load` opens this input again, as JSON values; else None.
    simulated
        Whether it is the built-in sequence.
    warnings
        What the reader found worth telling.
    """

    def __init__(
        self, name: str, frames: Frames, input_hashes: Mapping[str, str], warnings: tuple[str, ...] = ()
    ) -> None:
        self.name = name
        self.frames = frames
        self.input_hashes = dict(input_hashes)
        self.warnings = warnings
        self.source: dict[str, Any] | None = None
        self.simulated = False
        self.stages = StageMemory()

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A hash of the content as it was understood: the same wherever the files lie."""

    @property
    def release_fingerprint(self) -> str:
        """The fingerprint as release 0.1.0 computed it, by which its runs and studies know their input."""
        return self.fingerprint

    @property
    def identity(self) -> dict[str, Any]:
        """What a run stores to know its input again."""
        hashes = {"fingerprint": self.fingerprint, "release_fingerprint": self.release_fingerprint}
        return {"input_hashes": self.input_hashes} | hashes

    @property
    @abstractmethod
    def thresholds_in_use(self) -> tuple[str, ...]:
        """Which of "snr_short" and "snr_long" change the detections of this input."""

    def lowest_thresholds(self) -> tuple[float, float]:
        """The S/N of short and of long exposures below which this input holds nothing more."""
        return 0.0, 0.0

    @abstractmethod
    def thresholds_for_density(
        self, params: DetectionParams, density: float, jobs: int = 1, lowest: tuple[float, float] = (0.0, 0.0)
    ) -> tuple[float, float]:
        """The two thresholds that give so many detections per pixel, but none under `lowest`."""

    @abstractmethod
    def detect(self, params: DetectionParams, jobs: int = 1) -> Detections:
        """The detections at these thresholds."""

    def suited_detection(self, params: DetectionParams, jobs: int = 1) -> dict[str, Any]:
        """For `--auto`: the detection parameters that can be measured on the pixels, by dotted name."""
        return {}

    def portable(self, params: DetectionParams, *, thresholds_vary: bool, jobs: int = 1) -> "Sequence":
        """An equivalent for workers that share no disk with this process.

        It serves `params` alone or, if `thresholds_vary`, `params` with any two thresholds.
        """
        return self

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}: {len(self.frames)} frames>"
