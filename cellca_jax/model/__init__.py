"""What is simulated: parameters, rules and scenarios."""
