# For one radio, an X310 or a B210. Any further apart, and two angles would fit.
format: 1
terminal:
  rx_antennas_m:
    - [0.0, -0.08, 0.0]
    - [0.0, 0.08, 0.0]
