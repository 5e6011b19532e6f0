"""A controller, its gain history and a plant in one process, and gains to swap between."""

from dataclasses import replace

import numpy as np

from dann_ros.runtime.control.clock import Moment
from dann_ros.runtime.control.controller import Controller
from dann_ros.runtime.control.gain_history import GainHistory
from dann_ros.runtime.control.joint_states import Sample
from dann_ros.runtime.plants.plant import open_plant
from dann_ros.settings.task import Task


def scaled(gain, factor):
    return replace(gain, K=factor * gain.K)


class Rig:
    def __init__(self, gain, **settings):
        self.plant = open_plant(Task.from_gain(gain.task).updated(settings))
        self.plant.adopt(gain)
        self.gain_history = GainHistory(Controller())
        self.controller = self.gain_history.controller
        self.gain_history.offer(gain)
        self.commands = []

    def run(self, seconds, each=lambda time: None, speeds=None):
        """Close the loop, and return the true states. `each` is called before every period."""
        plant, controller = self.plant, self.controller
        states = []
        for _ in range(round(seconds / plant.system.period)):
            now = plant.time
            each(now)
            if speeds:
                controller.steering.take_speeds(*speeds, Moment(now, now))
            if plant.imu() is not None:
                controller.on_imu(plant.imu(), now)
            states.append(plant.state)
            command = controller.on_state(Sample(*plant.joint_state()[:3], now), now)
            if command is not None:
                self.commands.append(command)
                plant.command(command)
            self.gain_history.review()
            self.has_reached = controller.has_reached(now)
            plant.step()
        return np.array(states)

    def status(self):
        return self.controller.status(self.plant.time, None, self.gain_history.concerns())
