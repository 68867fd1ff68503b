"""The `rtr-logit` command."""
