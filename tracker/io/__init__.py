"""Import paths that release 0.1.0 made public. The code lives in `files`, `readers` and `outputs`."""
