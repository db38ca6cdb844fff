"""The surge study: every contingency over the operating states that matter, and what to do about it."""
