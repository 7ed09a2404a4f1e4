# A figure of eight among clutter, with real antennas, a roughly built rig and gusts on the barometer.
scene: yard
motion: eight
distance_m: 20
