"""A wall with a plaster that melts, coupled to a room of one node, through a summer day.

Per square metre of wall, the room's temperature T follows

    C dT/dt = gains + ventilation (outdoors - T) - heat flow into the wall.

The wall is a `Simulation`, which sees a constant T in each interval. The same system is also
stated as one problem, with the room as a cell, to measure the coupling's error. SI units, Celsius.
"""

import numpy as np

import fvhyst as fh
from fvhyst import plotting

HOUR, DAY = 3600, 86400
START = 21
CAPACITY = 20e3  # of the air and the furniture, in J/K for each m2 of wall
VENTILATION, INNER_FILM, OUTER_FILM = 1.5, 8, 25  # W/(m2 K)
GAINS = fh.Schedule(HOUR * np.array([0, 8, 17]), [2, 20, 2], stepwise=True)  # W/m2
MATERIALS = {
    "insulation": fh.Material(heat_capacity=2100, conductivity=0.05, density=110),
    "plaster": fh.Material(
        heat_capacity=1200,
        conductivity=0.3,
        density=900,
        latent_heat=25e3,
        melting=(22, 25),
        freezing=(21, 24),
    ),
}
INSULATION, WALL = 0.1, 0.115  # the depths at which the insulation and the plaster end
FACES = np.r_[np.linspace(0, INSULATION, 11), np.linspace(INSULATION, WALL, 11)[1:]]


def outdoors(t):
    return 21 - 7 * np.cos(2 * np.pi * (t - 3 * HOUR) / DAY)


def layers(faces):
    mesh = fh.tensor_grid([faces]).with_region("insulation", lambda x: x < INSULATION)
    return mesh.with_region("plaster", lambda x: (x > INSULATION) & (x < WALL))


def coupled(interval, correct):
    """The room's temperature at the start and after each interval.

    The wall sees the temperature at the start of the interval, which is of first order. With
    `correct`, the interval is taken again with the mean of that and the predicted end.
    """
    boundary = {
        "xmin": fh.Robin(OUTER_FILM, outdoors),
        "xmax": fh.Robin(INNER_FILM, fh.Input("room", START)),
    }
    problem = fh.PhaseChange(layers(FACES), MATERIALS, START, boundary=boundary)
    wall = problem.simulation(dt=interval, order=2)

    def warming(room):
        """Advance the wall at this room temperature, and return the room's change."""
        middle = wall.time + interval / 2
        wall.advance(interval, room=room)
        net = GAINS(middle) + VENTILATION * (outdoors(middle) - room) - wall["heat_flow[xmax]"]
        return interval * net / CAPACITY

    rooms = [START]
    for _ in range(round(DAY / interval)):
        before = wall.state
        change = warming(rooms[-1])
        if correct:
            wall.restore(before)
            change = warming(rooms[-1] + change / 2)
        rooms.append(rooms[-1] + change)
    return np.array(rooms)


def as_one_problem(dt):
    """The history with the room as a cell 1 m deep, which conducts so well that it is uniform."""
    mesh = layers(np.r_[FACES, WALL + 1]).with_region("room", lambda x: x > WALL)
    mesh = mesh.with_contact("plaster", "room", resistance=1 / INNER_FILM)
    materials = MATERIALS | {"room": fh.Material(heat_capacity=CAPACITY, conductivity=1e7)}
    boundary = {"xmin": fh.Robin(OUTER_FILM, outdoors), "xmax": fh.Robin(VENTILATION, outdoors)}
    problem = fh.PhaseChange(mesh, materials, START, boundary=boundary, source={"room": GAINS})
    return problem.solve(DAY, dt, order=2).history


def main(intervals=(1800, 900, 450, 225)):
    history = as_one_problem(intervals[-1] / 4)
    times, reference = history["time"], START + history["stored_energy[room]"] / CAPACITY
    rooms, errors = {}, {}
    for name, correct in {"one pass": False, "with a correction": True}.items():
        runs = [coupled(interval, correct) for interval in intervals]
        exact = [np.interp(np.linspace(0, DAY, len(run)), times, reference) for run in runs]
        rooms[name] = runs[0]
        errors[name] = np.array([abs(a - b).max() for a, b in zip(runs, exact, strict=True)])
        print(f"{name}: the largest errors are", *(f"{error:.2g}" for error in errors[name]), "K")

    plotting.set_units(temperature="C", time="h")
    figure, (day, plaster, convergence) = plotting.figure(1, 3)
    minutes = np.array(intervals) / 60
    day.plot(times / HOUR, outdoors(times), ":", color="grey", label="outdoors")
    day.plot(times / HOUR, reference, color="black", label="room, as one problem")
    lines = {f"{name}, every {minutes[0]:g} min": room for name, room in rooms.items()}
    labels = {"xlabel": "time (h)", "ylabel": "temperature (°C)"}
    hours = np.arange(0, DAY + 1, intervals[0]) / HOUR
    plotting.curves(hours, lines, ax=day, marker=".", linestyle="", **labels)
    history.plot("liquid_fraction[plaster]", ax=plaster, color="black")
    labels = {"xlabel": "interval (min)", "ylabel": "largest error of the room (K)"}
    plotting.curves(minutes, errors, ax=convergence, log="xy", marker="o", **labels)
    convergence.set_xticks(minutes, [f"{value:g}" for value in minutes])
    convergence.set_xticks([], minor=True)
    print("Wrote", plotting.save(figure, "out/wall_and_room.png"))
    return errors | {"liquid": history["liquid_fraction[plaster]"]}


if __name__ == "__main__":
    main()
