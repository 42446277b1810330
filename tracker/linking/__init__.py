"""Stage 5: the paper's method, and the decoys that count its false tracks."""
