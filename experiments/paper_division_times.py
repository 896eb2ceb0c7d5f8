"""Division time against size, and its distribution, in the box."""

import cellca_jax as ca
from experiments.common import SEED, panels, save

box = ca.simulate(ca.Box(), track=True, seed=SEED)

figure, (left, right) = panels(1, 2)
ca.plots.plot_division_times(box, left)
ca.plots.plot_division_time_distribution(box, right, least_area=200)
save(figure, "division_times")
