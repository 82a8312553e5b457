"""The parsers: a module for each log format, and the parts that several share."""
