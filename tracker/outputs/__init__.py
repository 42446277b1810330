"""Stage 7: tables, the run folder, and doubts about a result."""
