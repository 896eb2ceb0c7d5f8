"""An A100, as XLA's compiler sees it and as the estimates assume it. None has to be present."""

from functools import cache

import jax
from jax.experimental import topologies

from cellca_jax.jax_settings import local_devices

# From NVIDIA's data sheet of the 40 GB model.
MEMORY_BYTES, _PEAK_BYTES_PER_SECOND = 40 * 2**30, 1_555_000_000_000
JAX_SHARE = 0.75  # Of the memory, which JAX takes by default.

# The assumptions of every estimate.
BYTES_PER_SECOND = 0.8 * _PEAK_BYTES_PER_SECOND
LAUNCH_SECONDS, WAIT_SECONDS = 5e-6, 15e-6
CALL_SECONDS = 100e-6  # For Python to start a program.
LINK_BYTES_PER_SECOND = 10e9
SECTOR_BYTES = 32  # The least that memory delivers, and so the cost of one scattered element.

_DESCRIPTION = f"""
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-40GB"
runtime_version {{ major: 13 }}
dnn_version_info {{ major: 9 minor: 7 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 8 }}
  core_count: 108
  fpus_per_core: 64
  clock_rate_ghz: 1.41
  device_memory_size: {MEMORY_BYTES}
  memory_bandwidth: {_PEAK_BYTES_PER_SECOND}
  l2_cache_size: {40 * 2**20}
  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  registers_per_block_limit: 65536
  registers_per_core_limit: 65536
  shared_memory_per_block: {48 * 2**10}
  shared_memory_per_block_optin: {163 * 2**10}
  shared_memory_per_core: {164 * 2**10}
  block_dim_limit_x: {2**31 - 1}
  block_dim_limit_y: 65535
  block_dim_limit_z: 65535
}}
"""


@cache
def device() -> jax.Device:
    """One to compile for. It cannot run anything."""
    local_devices()
    return topologies.get_topology_desc(
        platform="cuda", target_config=_DESCRIPTION, topology="1x1x1"
    ).devices[0]
