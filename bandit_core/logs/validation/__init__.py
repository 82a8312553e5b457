"""Judging a log: checks of rows, statistics of each source, warnings and refusals."""
