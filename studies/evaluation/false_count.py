"""A trial's false tracks, counted on as many decoys as the guard's decision needs.

One decoy's count is noisy, and an optimiser would find the trials on which it happens to be low.
"""

from collections.abc import Callable
from statistics import fmean

from scipy.special import pdtr, pdtrc

# All three are chosen by judgement; `python -m benchmarks tuning` shows the precision that they lead to.
MOST_DECOYS = 8
_ENOUGH_TRACKS = 64  # allowed on all decoys together: the count at the limit is then good to an eighth
_CLEAR = 0.01  # chance of so low or so high a count, were the trial just at the limit


def mean_false_count(count_on: Callable[[int], int], allowed: float | None) -> float:
    """`count_on` takes a decoy's number. The guard allows `allowed` false tracks; None if it is off."""
    counts = [count_on(0)]
    while allowed and len(counts) < MOST_DECOYS and not _is_settled(counts, allowed):
        counts.append(count_on(len(counts)))
    return fmean(counts)


def _is_settled(counts: list[int], allowed: float) -> bool:
    found, at_limit = sum(counts), allowed * len(counts)
    if found == 0 and len(counts) > 1:  # among a few tracks, hardly any number of decoys would be clear
        return True
    is_high = found > 0 and pdtrc(found - 1, at_limit) < _CLEAR
    return bool(at_limit >= _ENOUGH_TRACKS or is_high or pdtr(found, at_limit) < _CLEAR)
