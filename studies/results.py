"""What a finished study leaves behind: parameter files, and a few lines on the console."""

import hashlib
import itertools
import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from reports.findings import findings, what_the_pick_gives_up
from reports.reuse import reuse_in_words
from reports.stored_study import StoredStudy
from search_spaces.space import Point
from studies.search.conclusion import counts_in_words
from studies.search.plan import Plan
from studies.search.start import BEST
from studies.search.trials import Trial
from tracker.cli.shell import say, warn
from tracker.data.objectives import number_of, phrase_of
from tracker.errors import InputError, for_caller
from tracker.files.settings import read_toml
from tracker.params import Params

CLOSEST = "closest.toml"
_NOT_COUNTS = ("seconds", "lost_workers", "feasible", "by_input")


@dataclass(frozen=True)
class Conclusion:
    plan: Plan
    trials: list[Trial]
    result: dict[str, Any]  # as it is stored; empty if no trial is feasible
    unread: Point = field(default_factory=dict)  # values from earlier stages, which this study's runs do not read

    @property
    def picked(self) -> Trial:
        return self.trials[self.result["trial"]]

    @property
    def params(self) -> Params:
        return self.plan.domain.start.updated(self.unread | self.picked.point)

    @property
    def lineage(self) -> list[str]:
        name = self.plan.design.name
        return [*(earlier for earlier in self.plan.setup["lineage"] if earlier != name), name]

    def save_best(self, path: Path) -> None:
        counts = {key: value for key, value in self.picked.outcome.items() if key not in _NOT_COUNTS}
        self._save(self.params, path, {"trial": self.picked.number} | counts)

    def save(self, folder: Path) -> None:
        self.save_best(folder / BEST)
        if closest := self.result.get("closest"):
            self._save(
                self.plan.domain.start.updated(self.unread | closest["point"]), folder / CLOSEST, closest["outcome"]
            )
        else:  # one from an earlier pick would mislead
            _keep_if_the_users(folder / CLOSEST)
            (folder / CLOSEST).unlink(missing_ok=True)

    def _save(self, params: Params, path: Path, facts: dict[str, Any]) -> None:
        _keep_if_the_users(path)
        origin = {
            "study": self.plan.design.name,
            "lineage": self.lineage,
            "principal_only": self.plan.evaluator.principal_only,
        }
        params.save(path, tuned=origin | facts | {"checksum": _checksum(params.model_dump(exclude_none=True))})
        say(f"Wrote {path}.")


def _checksum(sections: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(sections, sort_keys=True).encode()).hexdigest()[:16]


def _keep_if_the_users(path: Path) -> None:
    """A file that no study wrote, or that was edited since, moves to another name."""
    if not path.exists():
        return
    with suppress(InputError):
        content = read_toml(path)
        sections = {name: values for name, values in content.items() if name not in ("tuned", "format_version")}
        # Release 0.1.0 wrote no checksum.
        if "tuned" in content and content["tuned"].get("checksum") in (None, _checksum(sections)):
            return
    names = (path.with_suffix(f".yours-{number}.toml") for number in itertools.count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    say(f"{path} held values of your own, which are now in {kept}.")


def say_result(conclusion: Conclusion, study: StoredStudy) -> None:
    goal, picked, start = conclusion.plan.goal, conclusion.picked, conclusion.trials[0]
    say(
        f"{study.name}: trial {picked.number} has {counts_in_words(goal, picked.outcome)}; "
        f"estimated false share {100 * picked.outcome['false_share']:.2f} %."
    )
    if not start.failed:
        share = 100 * start.outcome["false_share"]
        say(f"  The starting values: {counts_in_words(goal, start.outcome)}; false share {share:.2f} %.")
    if conclusion.plan.planted and not start.failed:
        say(
            f"  The input itself has {number_of(picked.outcome['trusted'], 'trusted')} with the pick, "
            f"and {start.outcome['trusted']:,} with the starting values."
        )
    for sentence in findings(study) + what_the_pick_gives_up(study):
        say(f"  {for_caller(sentence)}")
    if "reuse" in study.result:
        say(f"  {reuse_in_words(study.result['reuse'])}")
    if held_out := study.result.get("validation"):
        for objective in goal.objectives:
            verdict = "within the noise" if held_out[objective]["within_noise"] else "beyond the noise"
            say(
                f"  Validation, {phrase_of(objective)}: {held_out['start'][objective]:,} "
                f"to {held_out['best'][objective]:,}, {verdict}."
            )
    for doubt in study.result["doubts"]:
        warn(doubt)
