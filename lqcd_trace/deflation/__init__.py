"""Private. The smallest singular triplets, and the file that keeps them."""
