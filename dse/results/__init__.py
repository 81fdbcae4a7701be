"""From an estimate to what users read: tables, the summary, the verdict and their files."""
