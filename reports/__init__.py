"""Figures and pages for studies and runs."""
