"""Methods that reach the same solution sooner than Algorithm 1."""
