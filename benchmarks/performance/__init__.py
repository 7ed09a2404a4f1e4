"""Speed, latency and memory of whole graphs, measured through the command line."""
