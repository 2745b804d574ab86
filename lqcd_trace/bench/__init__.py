"""Private. Benchmarks: each times the code that `run` uses, and checks the answer that it timed."""
