"""Simulated plants for the demo, the tests and the benchmarks.

>>> run = PLANTS["condenser"].simulate("vacuum-fault", seed=1)
>>> run.history.tags
('load', 'water_temp', 'back_pressure')
>>> [(phase.name, phase.state.value) for phase in run.phases]
[('healthy', 'normal'), ('vacuum fault', 'fault'), ('healthy', 'normal')]
"""

from edge_export.plants import condenser
from edge_export.plants.plant import Plant

PLANTS: dict[str, Plant] = {plant.name: plant for plant in (condenser.PLANT,)}
