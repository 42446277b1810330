"""All compiled code, on plain arrays: pairs, gates, fits and pursuits."""
