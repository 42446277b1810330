"""Stage 3: each frame's offset, and the stars and other fixed sources."""
