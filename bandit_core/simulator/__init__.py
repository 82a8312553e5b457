"""Simulated traffic whose true click rates are known."""
