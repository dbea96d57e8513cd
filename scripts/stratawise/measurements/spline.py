"""The monotone spline of von Haden, Yang and DeLucia (2020), for an equivalent soil mass."""

import numpy as np

from stratawise.arrays import Floats


def monotone_spline(x: Floats, y: Floats, at: float) -> float:
    """Through points that rise in x and never fall in y.

    At each end, the third derivative is that of the cubic through the last four points (Forsythe,
    Malcolm and Moler 1977). The slopes are then cut to keep the curve monotone (Hyman 1983).
    """
    from scipy.interpolate import CubicHermiteSpline

    count, step = len(x), np.diff(x)
    if count == 2:
        return float(np.interp(at, x, y))
    secant = np.diff(y) / step
    second = np.diff(secant) / (x[2:] - x[:-2])
    third = np.diff(second) / (x[3:] - x[:-3]) if count > 3 else np.zeros(1)
    system = np.zeros((count, count))
    system[0, :2] = system[-1, -2:] = -1, 1
    for k in range(1, count - 1):
        system[k, k - 1 : k + 2] = step[k - 1], 2 * (step[k - 1] + step[k]), step[k]
    right = 6 * np.array([third[0] * step[0], *np.diff(secant), third[-1] * step[-1]])
    bend = np.linalg.solve(system, right)
    last = secant[-1] + step[-1] * (bend[-2] + 2 * bend[-1]) / 6
    slopes = np.append(secant - step * (2 * bend[:-1] + bend[1:]) / 6, last)
    steepest = 3 * np.minimum(np.append(secant[0], secant), np.append(secant, secant[-1]))
    return float(CubicHermiteSpline(x, y, np.clip(slopes, 0, np.abs(steepest)))(at))
