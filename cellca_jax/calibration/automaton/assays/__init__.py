"""Each kind of measurement as experiments to simulate, with the noise that suits it."""
