"""Optuna studies that tune the tracker."""
