"""Where an autopilot is."""

import re

from marvel.errors import InputError

DEFAULT_BAUD = 921_600
_NETWORK = re.compile(r"(udp|udpin|udpout|tcp):[A-Za-z0-9.-]+:(?P<port>[0-9]{1,5})")
_SERIAL = re.compile(r"/[^,]+")


def is_serial(url: str) -> bool:
    return bool(_SERIAL.fullmatch(url))


def checked_url(url: str) -> str:
    network = _NETWORK.fullmatch(url)
    if not is_serial(url) and not (network and 0 < int(network["port"]) < 2**16):
        raise InputError(
            f"{url!r} is not an autopilot's address: give udpin:HOST:PORT, udpout:HOST:PORT, "
            "tcp:HOST:PORT, or a serial device such as /dev/ttyACM0"
        )
    return url


def checked_ground_station(url: str) -> str:
    """By number, since looking up a name could stall the bridge in flight."""
    if not re.fullmatch(r"udpout:([0-9]{1,3}\.){3}[0-9]{1,3}:[0-9]+", url):
        raise InputError(f"{url!r} is not a ground station's address: give one like udpout:192.168.1.5:14550")
    return checked_url(url)
