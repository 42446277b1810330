"""Stage 6: a model learnt from the data, likelihood scores, and q-values from decoys."""
