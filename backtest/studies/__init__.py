"""Many runs: bounds, audits, comparisons, sweeps, tuning, sizing and lifetime."""
