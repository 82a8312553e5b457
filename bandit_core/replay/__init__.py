"""Replaying blocks of events through lanes, in time order, the same way everywhere."""
