"""The job's inputs: files, Delta tables, Kafka topics and DataFrames."""
