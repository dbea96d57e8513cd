"""The splines that give a stock at an equivalent soil mass."""

import numpy as np

from stratawise.arrays import Floats


def natural_spline(x: Floats, y: Floats, at: float) -> float:
    """Return the value at `at` of the cubic spline that has no curvature at its ends.

    It is that of Wendt and Hauser (2013), and of Figure 3 in Verra's VM0042, version 2.2.
    """
    from scipy.interpolate import CubicSpline

    return float(CubicSpline(x, y, bc_type="natural")(at))


def monotone_spline(x: Floats, y: Floats, at: float) -> float:
    """Return the value at `at` of a cubic spline through points that rise in x and never fall in y.

    The spline's slope at each point is cut to lie between 0 and three times the lesser of the
    secants on either side, which keeps the curve monotone (Hyman 1983; von Haden, Yang and
    DeLucia 2020).
    """
    from scipy.interpolate import CubicHermiteSpline

    if len(x) == 2:
        return float(np.interp(at, x, y))
    steps = np.diff(x)
    secants = np.diff(y) / steps
    curvatures = _second_derivatives(x, secants)
    slopes = np.append(
        secants - steps * (2 * curvatures[:-1] + curvatures[1:]) / 6,
        secants[-1] + steps[-1] * (curvatures[-2] + 2 * curvatures[-1]) / 6,
    )
    secants_before = np.append(secants[0], secants)
    secants_after = np.append(secants, secants[-1])
    steepest = 3 * np.minimum(secants_before, secants_after)
    monotone_slopes = np.clip(slopes, 0, np.abs(steepest))
    return float(CubicHermiteSpline(x, y, monotone_slopes)(at))


def _second_derivatives(x: Floats, secants: Floats) -> Floats:
    """Return the second derivative M of the cubic spline at each of three or more points.

    With the steps h and the secants s between the points, each inner point i gives

        h[i-1] M[i-1] + 2 (h[i-1] + h[i]) M[i] + h[i] M[i+1] = 6 (s[i] - s[i-1]).

    At each end, the third derivative is that of the cubic through the last four points (Forsythe,
    Malcolm and Moler 1977), or zero if there are only three.
    """
    count = len(x)
    steps = np.diff(x)
    second_differences = np.diff(secants) / (x[2:] - x[:-2])
    third_differences = np.zeros(1)
    if count > 3:
        third_differences = np.diff(second_differences) / (x[3:] - x[:-3])

    system = np.zeros((count, count))
    system[0, :2] = (-1, 1)
    system[-1, -2:] = (-1, 1)
    for i in range(1, count - 1):
        system[i, i - 1 : i + 2] = (steps[i - 1], 2 * (steps[i - 1] + steps[i]), steps[i])
    first_end = third_differences[0] * steps[0]
    last_end = third_differences[-1] * steps[-1]
    right_side = 6 * np.array([first_end, *np.diff(secants), last_end])
    return np.linalg.solve(system, right_side)
