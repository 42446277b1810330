"""`Params`: validation, dotted overrides, and the TOML file."""

from collections.abc import Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import ValidationError, model_validator

from tracker.errors import InputError, nearest_name
from tracker.files.atomic import write_text
from tracker.files.settings import read_toml
from tracker.files.versions import check_format_version
from tracker.params.detection import DetectionParams
from tracker.params.linking import ExtendedParams, GateParams, RefineParams, TrackingParams
from tracker.params.pointing import PointingParams
from tracker.params.section import Section

FORMAT_VERSION = 1
GATE_NAMES = ("r", "omega", "dv")


class Params(Section):
    """Every parameter of a run. ``Params()`` holds the paper's values."""

    detection: DetectionParams = DetectionParams()
    pointing: PointingParams = PointingParams()
    tracking: TrackingParams = TrackingParams()
    principal: GateParams = GateParams()
    extended: ExtendedParams = ExtendedParams()
    refine: RefineParams = RefineParams()

    def __init__(self, **sections: Any) -> None:
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise InputError(" ".join(map(_explain, error.errors()))) from None

    @classmethod
    def names(cls) -> list[str]:
        """The dotted name of every parameter."""
        return [
            f"{section}.{key}"
            for section, field in cls.model_fields.items()
            for key in type(field.default).model_fields
        ]

    @classmethod
    def checked(cls, name: str, value: Any) -> Any:
        """One value as its parameter would hold it, without regard to the others."""
        if name not in cls.names():
            raise InputError(_unknown(name))
        section, _, key = name.partition(".")
        try:
            return getattr(type(cls.model_fields[section].default)(**{key: value}), key)
        except ValidationError as error:
            raise InputError(_explain({**error.errors()[0], "loc": (name,)})) from None

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Params":
        """Read a TOML file. What it leaves out keeps the paper's value."""
        stored = read_toml(Path(path))
        check_format_version(stored.pop("format_version", 1), FORMAT_VERSION, Path(path))
        stored.pop("tuned", None)
        try:
            return cls().updated(stored)
        except InputError as error:
            raise InputError(f"{Path(path)}: {error}") from None

    def save(self, path: str | PathLike[str], *, tuned: Mapping[str, Any] | None = None) -> None:
        """Write the complete TOML file. `tuned` records the study, trial and counts behind the values."""
        header = {"format_version": FORMAT_VERSION} | ({"tuned": dict(tuned)} if tuned else {})
        write_text(Path(path), tomli_w.dumps(header | self.model_dump(exclude_none=True)))

    def flat(self) -> dict[str, Any]:
        """Every value under its dotted name."""
        return dict(flatten(self.model_dump()))

    def updated(self, changes: Mapping[str, Any]) -> "Params":
        """A copy with other values, given under dotted names or as nested sections."""
        sections = self.model_dump()
        seen = set()
        for name, value in flatten(changes):
            section, _, key = name.partition(".")
            if key not in sections.get(section, ()):
                raise InputError(_unknown(name))
            if name in seen:
                raise InputError(f"{name} is given twice. Keep one of the two.")
            seen.add(name)
            sections[section][key] = value
        return Params(**sections)

    @property
    def extended_gates(self) -> GateParams:
        """The gates of extended tracking, with the principal values filled in."""
        own = self.extended.model_dump(exclude_none=True, exclude={"enabled", "lives"})
        return self.principal.model_copy(update=own)

    @model_validator(mode="after")
    def _check_gate_order(self) -> Self:
        in_use = {"principal": self.principal}
        if self.extended.enabled:
            in_use["extended"] = self.extended_gates
        for section, gates in in_use.items():
            for gate in GATE_NAMES:
                low, high = getattr(gates, f"{gate}_min"), getattr(gates, f"{gate}_max")
                if low > high:
                    inherited = getattr(getattr(self, section), f"{gate}_min") is None
                    raise ValueError(
                        f"{'principal' if inherited else section}.{gate}_min ({low:g}) is above "
                        f"{section}.{gate}_max ({high:g}). Lower the minimum or raise the maximum."
                    )
        return self


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        name = prefix + str(key).strip().lower()
        if isinstance(value, Mapping):
            yield from flatten(value, f"{name}.")
        else:
            yield name, value


def _unknown(name: str) -> str:
    same_key = [valid for valid in Params.names() if valid.endswith("." + name.rpartition(".")[2])]
    nearest = nearest_name(name, same_key) if "." in name and same_key else next(iter(same_key), None)
    return f"Unknown parameter '{name}'. Did you mean '{nearest or nearest_name(name, Params.names())}'?"


def _explain(problem: Mapping[str, Any]) -> str:
    name = ".".join(map(str, problem["loc"]))
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if problem["type"] == "extra_forbidden":
        return _unknown(name)
    return f"{name} is {problem['input']!r}, but {reason}." if name else reason
