"""What the figures, the viewer and the film share: the picture of the comet, and the paths across it."""
