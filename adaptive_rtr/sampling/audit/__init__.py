"""The checks that stand between a run on a mean and a false success."""
