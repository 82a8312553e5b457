"""Deciding from their content which stored events count, so that each counts once."""
