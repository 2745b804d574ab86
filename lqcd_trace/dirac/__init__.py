"""Private. The Wilson-clover operator."""
