"""Bandit policies. Each file holds one algorithm: its compiled rule and its live class."""
