"""The loops that make areas agree. They see boundary quantities only."""
