"""Tests of the propensities: weighted by them, each arm must be as common as it was offered."""
