"""Bandit policies. Each file holds one algorithm: its compiled steps and its class."""
