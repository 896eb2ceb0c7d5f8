"""What one text says. Each is understood whole, or not at all."""
