"""Surge tests on site: plan, record, judge. `desk.Desk` is the way in."""
