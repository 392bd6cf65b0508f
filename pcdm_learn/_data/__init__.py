"""From the caller's arrays to checked columns that the core can step on."""
