"""What can be known from a meter set, and how good an estimate is."""
