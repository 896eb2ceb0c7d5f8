"""From records to a Dataset, and back."""
