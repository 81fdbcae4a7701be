"""Monte Carlo comparisons and scaling sweeps: many simulated runs, as tables and plots."""
