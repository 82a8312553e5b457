"""Where a log's bytes come from: local files, object stores, paths and URIs, compression, text."""
