import numpy as np
import pytest
import store_in_a_loop as loop
import wall_and_room


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def heat_left_by_the_store(result):
    lost = result[0]["enthalpy"] - result.final["enthalpy"]
    return loop.TUBES * result.mesh.volumes @ lost


def test_the_loop_meets_its_load_and_conserves_energy():
    found = loop.main((6, 4), 200)
    drawn = 3600 * (2 * 1500 + 2 * 2800 + 3 * 1000 + 3 * 2000)
    from_tank = loop.TANK * (loop.SET_POINT - found["tank"][-1])
    assert heat_left_by_the_store(found["store"]) + from_tank == pytest.approx(drawn, rel=1e-9)
    assert found["lost_by_loop"] == pytest.approx(found["delivered"], abs=1e-9 * drawn)
    settled = np.isin(found["time"], [2 * 3600, 7 * 3600])
    assert found["tank"][settled] == pytest.approx([loop.SET_POINT] * 2, abs=0.1)
    assert found["supplied"][settled] == pytest.approx([1500, 1000], rel=0.01)
    assert found["rate"][-1] == loop.LARGEST_RATE


@pytest.mark.parametrize("dt", [70, None])
def test_the_loop_conserves_energy_with_several_steps_in_an_interval(dt):
    store = loop.tube((6, 4)).simulation(dt, order=2, step_tolerance=1e-2)
    tank = loop.run_loop(store, 200, 1800)["tank"][-1]
    given = heat_left_by_the_store(store.result()) + loop.TANK * (loop.SET_POINT - tank)
    assert given == pytest.approx(1800 * 1500, rel=1e-9)


@pytest.mark.slow
def test_the_wall_and_the_room_converge_to_the_one_problem():
    found = wall_and_room.main((1800, 900, 450))
    for name, order, error in [("one pass", 1, 0.1), ("with a correction", 2, 0.01)]:
        assert np.log2(found[name][-2] / found[name][-1]) == pytest.approx(order, abs=0.15)
        assert found[name][-1] < error
    assert np.ptp(found["liquid"]) == pytest.approx(1)
