"""Each plant does what its paper describes, judged without any of this project's methods."""

from io import BytesIO

import numpy as np
import pytest
from PIL import Image
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree
from sklearn.cluster import KMeans
from sklearn.linear_model import LinearRegression
from sklearn.metrics import silhouette_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from edge_export.plants import PLANTS, condenser, flame, multimode, turbine


def column(run, tag):
    return run.history.values[:, run.history.tags.index(tag)]


def middle(run, name):
    """The rows of a phase in which its disturbance is in full."""
    phase = next(phase for phase in run.phases if phase.name == name)
    third = (phase.stop - phase.start) // 3
    return slice(phase.start + third, phase.stop - third)


def residuals(healthy, run, degree):
    """Of the last tag, from a polynomial in the others."""
    curve = make_pipeline(StandardScaler(), PolynomialFeatures(degree), LinearRegression())
    curve.fit(healthy.history.values[:, :-1], healthy.history.values[:, -1])
    return run.history.values[:, -1] - curve.predict(run.history.values[:, :-1])


def distances(healthy, run, inputs):
    """To the nearest healthy row, in standard deviations."""
    known = healthy.history.values[:, :inputs]
    return KDTree(known / known.std(axis=0)).query(run.history.values[:, :inputs] / known.std(axis=0))[0]


@pytest.fixture(scope="module")
def weeks():
    return PLANTS["condenser"].simulate()


def test_the_saturation_curve_agrees_with_steam_tables():
    pressures = condenser.saturation_pressure(np.array([20.0, 30.0, 40.0, 50.0]))
    assert pressures == pytest.approx([23.39, 42.47, 73.85, 123.52], rel=1e-3)


def test_the_water_takes_up_the_heat_that_the_steam_gives():
    pressure = condenser.back_pressure(heat=500.0, water_temp=21.0, cleanliness=1.0, air=0.0)
    celsius = np.linspace(20, 60, 4001)
    steam = np.interp(pressure, condenser.saturation_pressure(celsius), celsius)
    ntu = condenser.CLEAN_UA / condenser.WATER_CAPACITY
    outlet = solve_ivp(lambda _, water: ntu * (steam - water), (0, 1), [21.0], rtol=1e-8).y[0, -1]  # along a tube

    assert (outlet - 21) * condenser.WATER_CAPACITY == pytest.approx(500, rel=1e-4)


def test_condenser_noise_grows_with_load_and_with_water_temperature(weeks):
    noise, load, water = residuals(weeks, weeks, 4), column(weeks, "load"), column(weeks, "water_temp")
    warm, light = water > 21, load < 260

    assert noise[warm & (load > 440)].std() > 1.5 * noise[warm & light].std()
    assert noise[warm & light].std() > 1.3 * noise[(water < 15) & light].std()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_condenser_s_history_covers_healthy_days_and_the_vacuum_fault_but_not_the_rest(weeks, seed):
    tour = PLANTS["condenser"].simulate("tour", seed=seed)
    away, excess = distances(weeks, tour, 2), residuals(weeks, tour, 4)

    assert away[tour.states != "unknown"].max() < 0.3
    assert away[middle(tour, "high load on cold water")].min() > 0.6
    assert away[middle(tour, "turbine fault")].min() > 0.6
    assert np.abs(excess[tour.states == "normal"]).max() < 3
    assert excess[middle(tour, "vacuum fault")].min() > 4


def test_the_mill_plays_the_paper_s_four_phases():
    healthy, tour = PLANTS["mill"].simulate(), PLANTS["mill"].simulate("tour")
    error = residuals(healthy, tour, 2)

    assert len(healthy.history.values) == 450
    assert [phase.start for phase in tour.phases] == [0, 430, 950, 1450]
    assert error[430:950] == pytest.approx(100, abs=25)
    assert error[np.r_[:430, 950:1450]] == pytest.approx(0, abs=25)
    assert distances(healthy, tour, 2)[1450:].min() > 3


def test_the_boiler_has_113_tags_in_three_modes_and_a_fault_that_stays_in_range_of_most():
    healthy, faulty = PLANTS["boiler"].simulate(), PLANTS["boiler"].simulate("clinker")
    scaled = StandardScaler().fit_transform(healthy.history.values[::20])
    fits = {k: silhouette_score(scaled, KMeans(k, random_state=0, n_init=3).fit_predict(scaled)) for k in (2, 3, 4, 5)}
    during = faulty.history.values[middle(faulty, "plugged air nozzles")].mean(axis=0)
    in_range = (healthy.history.values.min(axis=0) < during) & (during < healthy.history.values.max(axis=0))
    tilt = column(faulty, "bed_temp_11") - column(faulty, "bed_temp_1")

    assert len(healthy.history.tags) == 113
    assert max(fits, key=fits.get) == 3
    assert in_range.sum() > 105
    assert tilt[middle(faulty, "plugged air nozzles")].min() > tilt[faulty.states == "normal"].max()


def test_the_numerical_example_follows_section_3_1():
    def sources(values):
        return np.linalg.lstsq(multimode.MIXING, values.T)[0].T

    healthy = multimode.PLANT.simulate().history.values
    modes = sources(healthy).reshape(3, 400, 2)
    assert modes.mean(axis=1) == pytest.approx(np.array([[10, 12], [5, 20], [16, 30]]), abs=0.25)
    assert modes.var(axis=1) == pytest.approx(np.array([[0.8, 1.3], [0.6, 0.7], [1.5, 2.5]]), rel=0.25)

    for case, error in {"drift": 0.1 * np.arange(1, 101), "step": np.repeat([5, 15], 50)}.items():
        values = multimode.PLANT.simulate(case).history.values
        hidden = np.linalg.lstsq(multimode.MIXING[1:], values[:, 1:].T)[0].T
        assert hidden.mean(axis=0) == pytest.approx([5, 20], abs=0.25)
        assert values[:, 0] - hidden @ multimode.MIXING[0] == pytest.approx(np.r_[np.zeros(100), error], abs=0.05)


def test_the_turbine_has_the_paper_s_size_with_short_lived_regions_and_an_unseen_one():
    healthy, tour = PLANTS["turbine"].simulate(), PLANTS["turbine"].simulate("tour")
    inputs, outputs = np.split(np.array(healthy.history.tags), [turbine.INPUTS])
    base = column(healthy, "load_setpoint") == 100
    efficiency = column(healthy, "power_1")[base] / (47 * column(healthy, "fuel_flow_1")[base])
    away = distances(healthy, tour, turbine.INPUTS)

    assert (len(healthy.history.values), len(inputs), len(outputs)) == (14_000, 42, 53)
    assert len(healthy.history.booleans.intersection(outputs)) == 4
    assert 0.01 < column(healthy, "bleed_open").mean() < 0.05
    assert 0.01 < column(healthy, "peak_selected").mean() < 0.05
    assert efficiency == pytest.approx(0.34, abs=0.03)
    assert away[middle(tour, "frost")].min() > 1.5 * away[tour.states != "unknown"].max()


def test_the_flame_dims_until_the_lens_is_cleaned_pulses_with_the_sprays_and_goes_out():
    tour = PLANTS["flame"].simulate("tour")
    intensity = column(tour, "flame_intensity")
    afternoon = intensity[120:248]
    spectrum = np.abs(np.fft.rfft(afternoon - afternoon.mean()))

    assert intensity[0] == pytest.approx(np.mean(Image.open(BytesIO(tour.frames[0])).convert("L")) / 255, abs=0.005)
    assert tour.history.values[:, 1:].sum(axis=1) == pytest.approx(1)
    assert intensity[flame.CLEANED :][:8].mean() > 1.3 * intensity[: flame.CLEANED][-8:].mean()
    assert 8 + spectrum[8:].argmax() == len(afternoon) / flame.SPRAY_CYCLE
    assert intensity[tour.states == "fault"].max() < intensity[tour.states == "normal"].min()
