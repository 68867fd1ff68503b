"""What a fit tells: inference, tastes, predictions, and the saved form."""
