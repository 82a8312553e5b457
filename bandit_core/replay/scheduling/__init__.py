"""How a replay is divided among tasks: by lanes, by shards, or by time."""
