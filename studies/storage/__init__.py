"""A study's trials in Optuna's database."""
