"""What the IMU may get wrong without its samples showing it. The other sensors reveal these as jumps."""

import numpy as np

from marvel.estimation.sensors.sensor import DISAGREE, Builtin
from marvel.estimation.state import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, VELOCITY, Belief
from marvel.estimation.step import Step

# How often the IMU reports a turn or a change of speed that did not happen. Multipath on the carriers
# looks much like a small false turn, so it takes strong evidence to blame the gyro.
_TURNS_PER_S, _SHOCKS_PER_S = 1e-8, 1e-5
# How far and how often its reading of the thrust shifts, and how soon such a shift ends.
_THRUST_M_S2, _THRUSTS_PER_S, _THRUST_ENDS_PER_S = 2.0, 3e-3, 0.1
# After a false turn this large, the models are too far out for the window to follow.
_BROKEN_RAD = 0.3
_NAMED_M_S2 = 1.0
# A larger bias is how a fit explains away an IMU with wrong axes or units.
_MAX_GYRO_BIAS_RAD_S, _MAX_ACCEL_BIAS_M_S2 = 0.35, 1.0
_PROOF_S_PER_M_S2, _PROOF_S_PER_RAD_S = 8.0, 24.0


class ImuFaults(Builtin):
    def setup(self) -> None:
        self._turn = self.declare_jump("turn", ATTITUDE, 1.0, _TURNS_PER_S)
        self._shock = self.declare_jump("shock", VELOCITY, 1.0, _SHOCKS_PER_S)
        # Vibration that a sensor clips before it averages shifts its reading along the thrust.
        self._thrust = self.declare_jump("thrust", ACCEL_BIAS, _THRUST_M_S2, _THRUSTS_PER_S)

    def predict(self, step: Step, observation: None) -> None:
        if not self.context.witnesses_imu:
            step.odds[[self._turn, self._shock, self._thrust]] = 0
            return
        # What it invents is a share of what it reports. So a gentle step cannot take the blame for much.
        reported = step.carried.error_from(step.before.point)
        step.directions[self._turn, ATTITUDE] = reported[ATTITUDE]
        step.directions[self._shock, VELOCITY] = reported[VELOCITY]
        force = self.context.onboard.imu.mean_force(step.t_s - 0.5, step.t_s) - step.carried[ACCEL_BIAS]
        step.directions[self._thrust, ACCEL_BIAS] = force / (np.linalg.norm(force) + 1e-9)
        if self._is_off(step.before):  # what has begun will end
            step.odds[self._thrust] = _THRUST_ENDS_PER_S * step.dt_s

    def is_plausible(self, belief: Belief) -> bool:
        """Whether a start found the IMU to be healthy."""
        if any(self.found(name, -np.inf) for name in ("turn", "shock", "thrust")):
            return False
        gyro_ok = np.abs(belief.point[GYRO_BIAS]).max() < _MAX_GYRO_BIAS_RAD_S
        return bool(gyro_ok and np.abs(belief.point[ACCEL_BIAS]).max() < _MAX_ACCEL_BIAS_M_S2)

    def is_proven(self, belief: Belief, span_s: float) -> bool:
        """For a while, a wrong set-up looks like a bias. So a large bias must hold for longer."""
        accel_m_s2, gyro_rad_s = np.linalg.norm(belief.point.bias.reshape(2, 3), axis=1)
        return bool(span_s > _PROOF_S_PER_M_S2 * accel_m_s2 + _PROOF_S_PER_RAD_S * gyro_rad_s)

    def trouble(self, belief: Belief) -> str:
        return DISAGREE if any(each.size > _BROKEN_RAD for each in self.found("turn", -np.inf)) else ""

    def advice(self, belief: Belief) -> list[str]:
        found = self.context.onboard.imu.advice(belief.t_s)
        if self._is_off(belief):
            found.append(
                "the accelerometer disagrees with the other sensors, and is corrected: check its mount"
            )
        return found

    def _is_off(self, belief: Belief) -> bool:
        is_large = np.linalg.norm(belief.point[ACCEL_BIAS]) > _NAMED_M_S2
        return bool(is_large and self.found("thrust", -np.inf))
