"""From a design to estimates: start values, the objective, and checks on the answer."""
