"""Events in columnar blocks: their order, the matching of their ids, and their storage."""
