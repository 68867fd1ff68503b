"""What every fitted likelihood offers: estimates, tests and a summary."""
