"""What is behind `ezmsg-pli clean`: plan the jobs, run each somewhere, and sum them up."""
