"""Physical units, sizes, selections and origins."""

from tracker.science.analysis import Analysis, analyze
from tracker.science.photometry import light_curves
from tracker.science.physics import Physics, particle_radius
from tracker.science.selection import Selection

__all__ = ["Analysis", "Physics", "Selection", "analyze", "light_curves", "particle_radius"]
