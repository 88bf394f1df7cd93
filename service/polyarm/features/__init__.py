"""Named features to vectors, in bounded memory."""
