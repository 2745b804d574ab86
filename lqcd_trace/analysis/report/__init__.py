"""Private. The report: one page with the result, advice and the figures."""
