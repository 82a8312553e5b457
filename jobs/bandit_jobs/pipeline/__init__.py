"""One pass of the job, on any engine: ingest new data, replay it, and write the results."""
