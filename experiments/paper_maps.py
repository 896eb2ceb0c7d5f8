"""The paper's density snapshots, velocity fields and radial velocity profiles."""

import cellca_jax as ca
from experiments.common import SEED, panels, save

SNAPSHOTS, VELOCITY_DAYS = (1, 3.3, 5, 6.2, 7.3, 8.3, 8.8, 9.8), (4, 5, 6, 7, 10)

colony = ca.simulate(ca.Colony(), track=True, maps=SNAPSHOTS, cells=VELOCITY_DAYS, seed=SEED)

figure, axes = panels(2, 4, 2.9, 2.8)
ca.plots.plot_density_maps(colony, SNAPSHOTS, axes)
save(figure, "snapshots")

for name, days in (("velocity_fields_early", VELOCITY_DAYS[:-1]), ("velocity_field", VELOCITY_DAYS[-1:])):
    figure, axes = panels(len(days), 2, 5.4, 4.4)
    for day, left, right in zip(days, axes[::2], axes[1::2], strict=True):
        ca.plots.plot_velocity_field(colony, day, left)
        ca.plots.plot_speed_map(colony, day, right)
    save(figure, name)

figure, axes = panels(1, 3, 4.2)
for part, ax in zip(("speed", "radial", "angular"), axes, strict=True):
    ca.plots.plot_radial_velocity(colony, part, ax, times=VELOCITY_DAYS)
save(figure, "radial_velocity")
