"""The defaults of `train` on public plant data, by the protocols of docs/benchmarks.md."""

import edge_export
from benchmarks import public_data as protocols
from benchmarks.scoring import flagged, part


def test_skab(public_data):
    f1, false_alarms, _ = protocols.skab(public_data)
    assert f1 >= 0.85
    assert false_alarms <= 0.075


def test_tennessee_eastman(public_data):
    (training, validation), faults = protocols.tep_healthy(public_data), protocols.tep_faults(public_data)
    artefact = edge_export.train(training, validation=validation)
    detected, false_alarms = protocols.tep(faults, lambda history: flagged(artefact, history))
    assert detected >= 0.84
    assert false_alarms <= 0.01
    assert protocols.first_suspects(artefact, training, part(faults[0], 0, protocols.TEP_HEALTHY)) >= 0.9

    (_, before, after), _, (_, found_before, found_after) = protocols.extension(artefact, faults)
    assert (before > 0.9, after < 0.02, found_after > found_before - 0.02) == (True, True, True)


def test_gas_turbine(public_data):
    fault, unknown, episodes = protocols.turbine(*protocols.turbine_years(public_data))
    assert fault <= 0.015
    assert unknown <= 0.05
    assert episodes >= 0.95
