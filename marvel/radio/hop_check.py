"""When to ask the tags about the place in the hop pattern, and when to believe them."""

from marvel.messages import ChirpValues, IqSweep
from marvel.radio.backend import Backend
from marvel.radio.channel import cut_channel
from marvel.radio.dechirp import Dechirper
from marvel.radio.hop_place import HopPlace
from marvel.radio.tag_phase import LeakReference
from marvel.rig import Rig

# A check costs as much as the rest of the receiver, so a settled place is checked only this seldom.
_CHECK_EVERY = 10
_PATIENCE_SWEEPS = 6
# How much better another place must be: than a guess; than one with some evidence; and how far ahead.
_GUESS_RATIO, _RATIO = 1.05, 1.3
_LEAD, _OVERRULING_LEAD = 0.2, 0.7


class HopCheck:
    """A place is `presumed` if the file states it or begins on a slot. It then takes more to overrule."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._dechirp = Dechirper(rig, Backend())
        self._evidence: HopPlace | None = None
        self.was_known = False  # so that a move means that samples were lost
        self.restart(None, presumed=True)

    def restart(self, stated: int | None, presumed: bool) -> None:
        self._stated = stated
        self._presumed = presumed or stated is not None
        self._tries = self._unchecked = 0
        self._heard = 0
        self._moved = False
        if self._evidence:
            self._evidence.forget()

    def __call__(self, sweep: IqSweep) -> tuple[int, bool]:
        """Which slot the sweep's first really is; and, if that is 0, whether it may be trusted."""
        if self._stated:
            place, self._stated = self._stated, None
            return place, False
        evidence = self._evidence = self._evidence or HopPlace(self._rig)
        if self._moved:  # these samples have been weighed already
            self._moved = False
            return 0, self._presumed or self._heard >= _PATIENCE_SWEEPS
        self._unchecked += 1
        if self._tries >= _PATIENCE_SWEEPS and self._unchecked < _CHECK_EVERY:
            return 0, True
        self._unchecked = 0
        if not evidence.add(self._chirps(sweep)):
            self._tries += self._presumed
            return 0, True  # no fix will come of it
        if self._tries >= _PATIENCE_SWEEPS and evidence.last_contradicts(_RATIO):
            evidence.keep_last()
            self._tries = 0
        self._tries, self._heard = self._tries + 1, self._heard + 1
        return self._judge(evidence)

    def _judge(self, evidence: HopPlace) -> tuple[int, bool]:
        patient = self._heard < _PATIENCE_SWEEPS
        certain = evidence.beats(evidence.second, _RATIO, _LEAD)
        if self._presumed:
            moves = evidence.beats(0, _RATIO, _OVERRULING_LEAD)
        else:
            ratio = 1.0 if self._heard == _PATIENCE_SWEEPS else _GUESS_RATIO
            moves = certain or (not patient and evidence.beats(0, ratio, 0.0))
        if place := evidence.best * moves:
            evidence.move(place)
            self._presumed, self._moved = certain, True
            return place, False
        if evidence.best == 0 and certain:
            self._presumed = self.was_known = True
            self._tries = _PATIENCE_SWEEPS
        doubted = evidence.beats(0, _RATIO, _LEAD)
        self._tries = min(self._tries, _PATIENCE_SWEEPS - 1) if doubted else self._tries
        return 0, (self._presumed or not patient) and not doubted

    def _chirps(self, sweep: IqSweep) -> ChirpValues:
        antennas = range(len(self._rig.rx_antennas_m))
        return LeakReference(self._rig)(
            [self._dechirp(cut_channel(self._rig, sweep, (n,))) for n in antennas]
        )
