"""Bounds on the size of the input, and a way to bound the time of an action.

The bounds lie far above real use. They are checked before memory is taken, so that a wrong file gives a
`tracker.LimitError` and does not exhaust the machine.
"""

import math
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import TypeVar

from tracker.errors import LimitError

Result = TypeVar("Result")

MAX_IMAGE_PIXELS = 2**28  # 16,384 x 16,384; an OSIRIS frame has 2**22
MAX_FRAMES = 10_000  # STP090 has 44
MAX_DETECTIONS = 10_000_000  # in one sequence; STP090 has 300,000
MAX_PAIRS = 20_000_000  # in the principal or the extended part; STP090 has about 100,000
MAX_PARTNERS = 500  # pairs that one detection starts; about 2 in STP090
MAX_ON_ONE_SPOT = 2_000  # detections or pairs in one cell of the spatial index, which mostly holds none or one
MAX_COORDINATE_PX = 1e12  # past this, float64 no longer resolves a thousandth of a pixel
MAX_DECOMPRESSED_BYTES = 2 * 2**30  # of one file
MAX_SETTINGS_BYTES = 2**20  # of a parameter file or a search space
MAX_GRID_POINTS = 100_000  # the paper's grid has 1,000


def check_image_size(shape: Iterable[int], source: object) -> None:
    """Refuse an image that has more than `MAX_IMAGE_PIXELS` pixels.

    Parameters
    ----------
    shape : iterable of int
        The lengths of the image's sides, in px.
    source : object
        What the message calls the image, usually its path.

    Raises
    ------
    tracker.LimitError
        If the image is too large.

    Examples
    --------
    >>> from tracker import limits
    >>> limits.check_image_size((2048, 2048), "frame.fits")
    """
    sides = [int(side) for side in shape]
    if math.prod(sides) > MAX_IMAGE_PIXELS:
        raise LimitError(
            f"{source}: an image of {' x '.join(map(str, sides))} px is past the limit of "
            f"{MAX_IMAGE_PIXELS:,} px. Crop or bin it."
        )


def check_frame_count(count: int, source: object) -> None:
    """Refuse a sequence that has more than `MAX_FRAMES` frames.

    Parameters
    ----------
    count : int
        The number of frames.
    source : object
        What the message calls the sequence, usually its path.

    Raises
    ------
    tracker.LimitError
        If there are too many frames.

    Examples
    --------
    >>> from tracker import limits
    >>> limits.check_frame_count(44, "stp090")
    """
    if count > MAX_FRAMES:
        raise LimitError(f"{source}: {count:,} frames are past the limit of {MAX_FRAMES:,}. Split the sequence.")


def within(seconds: float, action: Callable[[], Result]) -> Result:
    """Call a function, and wait only so long for its result.

    Parameters
    ----------
    seconds : float
        The longest wait, in s.
    action : callable
        A function without arguments. It runs in a thread of its own, and an error that it raises is passed on.

    Returns
    -------
    object
        What `action` returns.

    Raises
    ------
    TimeoutError
        If `action` takes longer. It is then left running in its thread.

    Examples
    --------
    >>> from tracker import limits
    >>> limits.within(10.0, lambda: 6 * 7)
    42
    """
    outcome: Future[Result] = Future()

    def act() -> None:
        try:
            outcome.set_result(action())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=act, daemon=True).start()
    return outcome.result(seconds)
