"""What `rtr-logit init` can tell from a survey's files: their structure, and a first formula."""
