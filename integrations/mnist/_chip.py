"""An analytic stand-in for the Aladdin simulator, from which the papers take the chip's area.

The constants are not calibrated on any manufacturing process. They are scaled so that 1 mm² rules
out the larger networks of the search space.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

_MM2_PER_WEIGHT = 8e-6  # by hand, as are the next three
_MM2_PER_BANK = 6e-3
_MM2_PER_MULTIPLIER = 4e-3
_AREA_PER_EXTRA_PORT = 0.1  # relative to a memory cell with one port


def chip_area(layer_sizes: Sequence[int], memory_partition: int, loop_unrolling: int) -> float:
    """Return the area in mm² of a chip that runs the network, by a formula and not a simulation.

        area = 8e-6 * weights * (1 + 0.1 * (ports - 1))     the memory cells
             + 0.006 * memory_partition                     each bank's decoder and amplifiers
             + 0.004 * loop_unrolling * weight_layers       the multipliers

    Every multiplier of a layer reads one weight per cycle, so each memory bank needs
    ``ports = ceil(loop_unrolling / memory_partition)``.

    Args:
        layer_sizes: The width of every layer, from the pixels to the classes.
        memory_partition: The number of memory banks.
        loop_unrolling: The number of multipliers in each layer.
    """
    weights = sum((inputs + 1) * outputs for inputs, outputs in pairwise(layer_sizes))
    ports = math.ceil(loop_unrolling / memory_partition)
    return (
        _MM2_PER_WEIGHT * weights * (1 + _AREA_PER_EXTRA_PORT * (ports - 1))
        + _MM2_PER_BANK * memory_partition
        + _MM2_PER_MULTIPLIER * loop_unrolling * (len(layer_sizes) - 1)
    )
