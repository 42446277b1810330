"""Refinement: candidates are regrown with a Kalman filter, scored by likelihood, and settled best first."""
