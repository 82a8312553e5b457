"""Utilities for every other folder: errors, compilation, serialisation and random draws."""
