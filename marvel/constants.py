"""Physical constants."""

LIGHT_M_S = 299_792_458.0
GRAVITY_M_S2 = 9.80665
