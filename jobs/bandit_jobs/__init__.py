"""The Spark job of bandit-replay, its Delta tables and its command line."""
