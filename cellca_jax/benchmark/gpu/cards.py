"""GPUs as XLA's compiler sees them and as the estimates assume them. None has to be present."""

from functools import cache
from typing import NamedTuple

import jax
from jax.experimental import topologies

from cellca_jax.devices import devices

# The assumptions of every estimate.
JAX_SHARE = 0.75  # Of the memory, which JAX may take by default.
BANDWIDTH_SHARE = 0.8
LAUNCH_SECONDS, WAIT_SECONDS = 5e-6, 15e-6
CALL_SECONDS = 100e-6  # For Python to start a program.
LINK_BYTES_PER_SECOND = 10e9
SECTOR_BYTES = 32  # The least that memory delivers, and so the cost of one scattered element.


class Card(NamedTuple):
    name: str
    generation: int  # Of its compute capability.
    cores: int
    units_per_core: int
    gigahertz: float
    memory: int
    bytes_per_second: int
    cache: int
    shared_per_core: int


# From NVIDIA's data sheets.
CARDS = {
    "A100": Card(
        "NVIDIA A100-SXM4-40GB", 8, 108, 64, 1.41, 40 * 2**30, 1_555 * 10**9, 40 * 2**20, 164 * 2**10
    ),
    "H100": Card(
        "NVIDIA H100 80GB HBM3", 9, 132, 128, 1.98, 84_929_347_584, 3_352_320 * 10**6, 50 * 2**20, 228 * 2**10
    ),
}


@cache
def device_of(card: Card) -> jax.Device:
    """One to compile for. It cannot run anything."""
    description = f"""
        platform_name: "CUDA"
        device_description_str: "{card.name}"
        runtime_version {{ major: 13 }}
        dnn_version_info {{ major: 9 minor: 7 }}
        gpu_device_info {{
          cuda_compute_capability {{ major: {card.generation} }}
          core_count: {card.cores}
          fpus_per_core: {card.units_per_core}
          clock_rate_ghz: {card.gigahertz}
          device_memory_size: {card.memory}
          memory_bandwidth: {card.bytes_per_second}
          l2_cache_size: {card.cache}
          threads_per_warp: 32
          threads_per_block_limit: 1024
          threads_per_core_limit: 2048
          registers_per_block_limit: 65536
          registers_per_core_limit: 65536
          shared_memory_per_block: {48 * 2**10}
          shared_memory_per_block_optin: {card.shared_per_core - 2**10}
          shared_memory_per_core: {card.shared_per_core}
          block_dim_limit_x: {2**31 - 1}
          block_dim_limit_y: 65535
          block_dim_limit_z: 65535
        }}"""
    devices()
    return topologies.get_topology_desc(platform="cuda", target_config=description, topology="1x1x1").devices[
        0
    ]
