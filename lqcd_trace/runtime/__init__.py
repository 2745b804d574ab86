"""Private. Life as one of many processes: launchers, signals, failures, progress and the node's limits."""
