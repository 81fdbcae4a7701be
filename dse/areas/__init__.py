"""What one area computes from its own data. No MPI."""
