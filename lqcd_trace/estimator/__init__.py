"""Private. Probing, contractions and the sweep."""
