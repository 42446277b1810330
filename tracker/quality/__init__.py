"""How good tracks are: decoys, and scores against truth."""
