"""The nouns that the stages hand to each other: frames, the dust field, detections, cadence and tracks."""
