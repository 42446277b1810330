"""The planted particles that come back as trusted tracks. No false track can raise this count."""

from tracker.data.objectives import Count, Objective

OBJECTIVE = Objective(
    (Count("recovered", "Recovered planted particles", lambda table: table["trusted"], planted=True),)
)
