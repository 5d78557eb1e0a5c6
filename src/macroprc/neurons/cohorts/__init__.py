"""What all neurons share whose density is spread over the time since their last spike."""
