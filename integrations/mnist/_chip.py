"""An analytic stand-in for the Aladdin simulator, from which the papers take the chip's area.

The constants are not calibrated on any manufacturing process. They are scaled so that 1 mm² rules
out the larger networks of the search space.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

_WEIGHT_MM2 = 8e-6
_BANK_MM2 = 6e-3
_MULTIPLIER_MM2 = 4e-3
_EXTRA_PORT = 0.1


def chip_area(layer_sizes: Sequence[int], memory_partition: int, loop_unrolling: int) -> float:
    """A model of the area in mm² of a chip that runs the network. It is not a simulation.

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
        _WEIGHT_MM2 * weights * (1 + _EXTRA_PORT * (ports - 1))
        + _BANK_MM2 * memory_partition
        + _MULTIPLIER_MM2 * loop_unrolling * (len(layer_sizes) - 1)
    )
