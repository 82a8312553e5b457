"""The engine for clusters, on the DataFrame API and SQL."""

from bandit_jobs.engines.spark.startup.versions import follow_spark_home

follow_spark_home()
