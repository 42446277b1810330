"""The tracks that a refined run trusts."""

from tracker.data.objectives import Count, Objective

OBJECTIVE = Objective((Count("trusted", "Trusted tracks", lambda table: table["trusted"]),), refined=True)
