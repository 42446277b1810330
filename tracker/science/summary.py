"""The statistics of a selected group, as values and in words."""

from typing import Any

import numpy as np
import pandas as pd

from tracker.science.physics import Physics, size_index


def summarise(particles: pd.DataFrame, physics: Physics) -> dict[str, Any]:
    group = particles[particles["selected"]]
    summary: dict[str, Any] = {"n_accepted": int(particles["accepted"].sum()), "n_selected": len(group)}
    summary |= {f"n_flagged_{flag}": int((particles["flag"] == flag).sum()) for flag in ("genuine", "ambiguous")}
    if not len(group):
        return summary
    for name in ("speed", "acceleration", "radius"):
        if name in group and group[name].notna().any():
            summary[f"median_{name}"] = float(group[name].median())

    def add_share(name: str, chosen: pd.Series) -> None:
        padded = (chosen.sum() + 0.5) / (len(group) + 1)  # keeps the error above 0 when none or all are chosen
        summary.update({name: float(chosen.mean()), f"{name}_err": float(np.sqrt(padded * (1 - padded) / len(group)))})

    if physics.metres_per_px:
        summary |= {"escape_speed": float(physics.escape_speed.value), "gravity": float(physics.gravity.value)}
        add_share("share_above_escape_speed", group["speed"] > summary["escape_speed"])
    if "outward_acceleration" in group:
        add_share("share_accelerated_away", group["outward_acceleration"] > 0)
    if "median_radius" in summary:
        summary |= {
            "total_mass": float(group["mass"].sum()),
            "total_mass_err": float(np.sqrt((group["mass_err"] ** 2).sum())),
        }
        summary["size_distribution"] = size_index(group["radius"].to_numpy())
    if "ejection_time" in group:
        summary["n_with_origin"] = int(group["ejection_time"].count())
    return summary


def describe(summary: dict[str, Any], physics: Physics) -> list[tuple[str, str]]:
    """The summary in words, as (what, value)."""
    s, length = summary, "m" if physics.metres_per_px else "px"
    lines = [("Selected tracks", f"{s['n_selected']:,} of {s['n_accepted']:,} accepted")]
    if s["n_flagged_genuine"] or s["n_flagged_ambiguous"]:
        lines.append(("Review flags", f"{s['n_flagged_genuine']:,} genuine, {s['n_flagged_ambiguous']:,} ambiguous"))
    for name, unit in (("speed", f"{length}/s"), ("acceleration", f"{length}/s²"), ("radius", "m")):
        if f"median_{name}" in s:
            lines.append((f"Median {name}", f"{s[f'median_{name}']:.3g} {unit}"))
    shares = {
        "share_above_escape_speed": f"Above escape speed ({s.get('escape_speed', 0):.2f} m/s)",
        "share_accelerated_away": "Accelerated away from the nucleus",
    }
    lines += [
        (label, f"{100 * s[key]:.1f} ± {100 * s[key + '_err']:.1f} %") for key, label in shares.items() if key in s
    ]
    if "total_mass" in s:
        lines.append(("Total mass", f"{s['total_mass']:,.0f} ± {s['total_mass_err']:,.0f} kg"))
    if fit := s.get("size_distribution"):
        lines.append(
            (
                "Size index (dN/dr ∝ r^-α)",
                f"α = {fit['index']:.2f} ± {fit['index_err']:.2f} above {fit['above_radius']:.3g} m",
            )
        )
    if "n_with_origin" in s:
        lines.append(("Traced back to an origin", f"{s['n_with_origin']:,}"))
    return lines
