"""The stage after the paper's: a model learnt from the data, likelihood scores, and q-values from decoys."""
