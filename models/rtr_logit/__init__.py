"""Mixed logit estimation."""
