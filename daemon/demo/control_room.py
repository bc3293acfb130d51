"""The replay's control room, in a grid where lines can trip."""

from dataclasses import replace

from daemon.replay.control_room import ControlRoom


class TrippingControlRoom(ControlRoom):
    def trip(self, branch: str) -> None:
        """The line stays out. Advice in hand was made for a grid that had it, so it is put aside."""
        row = self._grid.find(branch)[1]
        now, normally = self.state.closed.copy(), self._normal.closed.copy()
        now[row] = normally[row] = False
        self.state, self._normal = replace(self.state, closed=now), replace(self._normal, closed=normally)
        self._reading = self.due = None
