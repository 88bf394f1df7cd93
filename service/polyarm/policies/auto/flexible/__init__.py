"""What a straight line misses: curves and products, near neighbours, and words and ids."""
