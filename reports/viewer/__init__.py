"""The track viewer: one page that holds all its data, and opens from disk."""
