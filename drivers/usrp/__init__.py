"""USRP X310 and B210 radios, through UHD.

`capture`, `device`, `hopper` and `wire` run under the interpreter that has UHD, so they import
nothing but each other, NumPy (1 or 2) and the standard library.
"""
