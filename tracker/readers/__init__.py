"""Stage 1: images and tables in, plain data out."""
