"""Monte Carlo experiments, their result files and their plots."""
