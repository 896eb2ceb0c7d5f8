"""The kinds of output. Each module says how its own is measured, declared, written and read back."""

from cellca_jax.ensemble.assembling.kinds.base import OutputKind
from cellca_jax.ensemble.assembling.kinds.lineages import LineageOutput
from cellca_jax.ensemble.assembling.kinds.maps import MapOutput
from cellca_jax.ensemble.assembling.kinds.origins import OriginOutput
from cellca_jax.ensemble.assembling.kinds.series import SeriesOutput
from cellca_jax.ensemble.assembling.kinds.tables import TableOutput
from cellca_jax.ensemble.planning.plan import Plan


def kinds_of(plan: Plan) -> list[OutputKind]:
    is_asked: dict[type[OutputKind], object] = {
        SeriesOutput: True,
        OriginOutput: True,
        MapOutput: plan.map_times,
        TableOutput: plan.cell_times,
        LineageOutput: plan.outputs.track,
    }
    return [kind(plan) for kind in is_asked if is_asked[kind]]
