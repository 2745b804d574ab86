"""Private. The results file: its writer and its reader."""
