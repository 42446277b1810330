"""Search spaces as TOML files, and their loader."""
