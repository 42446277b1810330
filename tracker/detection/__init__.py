"""Stage 2: masks, backgrounds and source extraction, and the sequences that give detections."""
