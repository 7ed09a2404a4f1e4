# The rig that we recommend: four antennas over 1.12 m, on two USRPs. docs/receiver.md says how it was chosen.
format: 1
terminal:
  rx_antennas_m:
    - [0.0, -0.56, 0.0]
    - [0.0, -0.40, 0.0]
    - [0.0, 0.24, 0.0]
    - [0.0, 0.56, 0.0]
