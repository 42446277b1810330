"""Nucleus masks, backgrounds, detection, the stack and photometry."""
