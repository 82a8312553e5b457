"""What a log consists of: listed files, Delta tables, messages, and pieces of one file."""
