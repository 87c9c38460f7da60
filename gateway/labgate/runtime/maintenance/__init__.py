"""Operation counters, and the maintenance tasks that fall due by them or by the calendar."""
