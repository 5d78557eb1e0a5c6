"""PRCs that are measured in recordings, and models that are set beside them."""
