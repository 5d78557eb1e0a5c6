"""The network file: its schema, and reading it as people write it."""
