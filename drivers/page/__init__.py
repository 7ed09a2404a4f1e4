"""The operator's live page: what it shows, and its server."""
