"""What the pipes have been through: the sample store, its files, events and fatigue."""
