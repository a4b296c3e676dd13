"""A `Runner` in virtual time, on drivers that only note their orders."""

import math
from dataclasses import replace

from pinchloop.controller.loop.runner import Runner
from pinchloop.drivers.interface.board import BoardStatus


class NotingDriver:
    wake_s = math.inf

    def __init__(self, count):
        self.status, self.orders, self.may_home = BoardStatus((None,) * count, (False,) * count), [], True

    def answer(self, **fields):
        count = len(self.status.actual)
        self.status = replace(BoardStatus((0,) * count, (True,) * count, online=True), **fields)

    def move(self, slots):
        self.orders.append(slots)

    def stop(self):
        self.orders.append("stop")

    def resume(self):
        self.orders.append("resume")

    def home(self):
        self.orders.append("home")

    def permit_auto_home(self, permitted):
        self.may_home = permitted

    def poll(self, now_s):
        pass

    @property
    def moves(self):
        return [order for order in self.orders if isinstance(order, list)]


class IdleWorker:
    wake_s = math.inf

    def start(self, job, now_s):
        pass

    def collect(self, now_s):
        return None


class Bench:
    def __init__(self, rig, online=True, **options):
        self.now_s, self.drivers = 0.0, [NotingDriver(len(guides)) for guides, _ in rig.wiring()]
        for driver in self.drivers if online else ():
            driver.answer()
        self.runner = Runner(rig, self.drivers, IdleWorker(), lambda: self.now_s, **options)
        self.step()

    def step(self, passed_s=0.06):
        self.now_s += passed_s
        state = self.runner.step()
        self.runner.tidy()
        return state

    def command(self, name, /, **fields):
        self.runner.command({"command": name, **fields}, self.now_s)
        return self.step(0)

    def report(self):
        self.runner.update({"type": "positions", "users": [{"id": "a", "x": 3.0, "y": 1.0}]}, self.now_s)
        return self.step(0)
