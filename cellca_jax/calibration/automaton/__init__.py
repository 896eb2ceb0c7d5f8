"""Fitting the automaton itself: waves of simulations, an emulator, and its posterior."""
