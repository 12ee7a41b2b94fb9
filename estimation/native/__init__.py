"""What lets models and filters be compiled apart, cached, and run on many cells at once."""
