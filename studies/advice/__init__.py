"""What a study finds out besides its best trial, by runs of its own choosing."""
