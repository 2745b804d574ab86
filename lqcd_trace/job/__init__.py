"""Private. The jobs of a run file: what to do, in which order, and what is done already."""
