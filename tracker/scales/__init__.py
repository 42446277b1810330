"""Stage 4: what a sequence is like, measured before any track exists, and the parameters that suit it."""
