"""What is to be run: points, outputs, their steps, and what can be refused beforehand."""
