"""The whole receiver in one object, for use without a graph."""

from marvel.messages import ChirpValues, Fix, IqSweep
from marvel.radio.angle_search import AngleSearch
from marvel.radio.backend import BackendName, choose_backend
from marvel.radio.carrier import CarrierTracker
from marvel.radio.channel import cut_channel
from marvel.radio.dechirp import Dechirper
from marvel.radio.doppler import DopplerRemover
from marvel.radio.tag_phase import LeakReference
from marvel.rig import Rig


class FrontEnd:
    """Turns sweeps, given in order, into fixes."""

    def __init__(self, rig: Rig, backend: BackendName = "numpy") -> None:
        self._rig = rig
        self._dechirp = Dechirper(rig, choose_backend(backend))
        self._refer = LeakReference(rig)
        self._remove_doppler = DopplerRemover(rig)
        self._search = AngleSearch(rig, choose_backend(backend))
        self._track = CarrierTracker(rig)

    def from_iq(self, sweep: IqSweep) -> Fix:
        channels = (cut_channel(self._rig, sweep, (n,)) for n in range(len(self._rig.rx_antennas_m)))
        return self.from_chirps(self._refer([self._dechirp(channel) for channel in channels]))

    def from_chirps(self, chirps: ChirpValues) -> Fix:
        return self._track(self._search(self._remove_doppler(chirps)))
