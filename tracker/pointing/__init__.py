"""The pointing correction: star catalogues, matching and offsets."""
