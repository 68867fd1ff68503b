"""The `rtr-logit` command, and its model files."""
