"""Reading logs: from files to validated blocks of events, and rejects."""
