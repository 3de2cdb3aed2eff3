"""What a fit says: estimates, parameters, checks and forecasts."""
