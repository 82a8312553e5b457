"""The engines, which run tasks, reach files and commit tables: their interface, local and Spark."""
