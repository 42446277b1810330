"""The runs on a miniature of the inputs that guide the importances: which to ask for, and what they say."""

from dataclasses import dataclass

from search_spaces.domain import Domain
from search_spaces.space import Point
from studies.advice.effects import Block, Guide, drawn_blocks
from studies.evaluation.miniature_job import miniature_count, miniature_reads
from studies.evaluation.requests import Measure, Request

BLOCKS_PER_FULL_BLOCK = 16  # beyond this, the errors are mostly those of the full runs


@dataclass(frozen=True)
class QuickRuns:
    names: list[str]  # the parameters that they move
    blocks: list[Block]  # the first ones are those of the full runs
    requests: list[Request]

    def guide(self, objective: str, measure: Measure) -> Guide:
        """A request that failed leaves gaps in it, and the full runs then stand alone where they have to."""
        known = {
            self._place(point): miniature_count(counts, objective)
            for request, outcome in zip(self.requests, measure(self.requests), strict=True)
            for point, counts in zip(request.in_miniature, outcome.get("miniature", ()), strict=False)
            if counts is not None
        }
        return Guide(self.blocks, lambda point: known.get(self._place(point)))

    def _place(self, point: Point) -> tuple[object, ...]:
        return tuple(map(point.get, self.names))


def plan_quick_runs(domain: Domain, n_full_blocks: int, seed: int) -> QuickRuns:
    """None are made for refined runs, which learn from the whole input and so are nothing like a miniature's."""
    refines = domain.start.refine.enabled or "refine.enabled" in domain.space.axes
    names = [] if refines else list(filter(miniature_reads, domain.space.axes))
    if not names:
        return QuickRuns([], [], [])

    def cut(point: Point) -> Point:
        return {name: point[name] for name in names}

    blocks = [
        Block(cut(block.base), {name: cut(block.moved[name]) for name in names})
        for block in drawn_blocks(domain, BLOCKS_PER_FULL_BLOCK * n_full_blocks, seed)
    ]
    shares = (blocks[first : first + BLOCKS_PER_FULL_BLOCK] for first in range(0, len(blocks), BLOCKS_PER_FULL_BLOCK))
    points = (tuple(point for block in share for point in block.points()) for share in shares)
    return QuickRuns(names, blocks, [Request(domain.start_point, in_miniature=each) for each in points])
