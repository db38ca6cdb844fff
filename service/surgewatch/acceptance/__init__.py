"""Design risks that an engineer has accepted, and what is worse than they were."""
