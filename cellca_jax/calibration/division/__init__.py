"""The division equation, and its fit by gradient descent."""
