"""Physical units, sizes, selections and origins."""
