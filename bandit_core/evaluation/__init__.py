"""Evaluating a log: the steps that every engine shares, and the in-process `evaluate`."""
