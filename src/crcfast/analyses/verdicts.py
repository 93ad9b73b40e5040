"""What `validate` concludes, in words. The gain leads, since it decides whether to use the units' slopes at all."""

from ..inference.quantities import Row

CALIBRATED = (0.8, 1.25)  # forecast slopes that count as about right


def _use(gain: Row, forecast_slope: Row) -> str:
    size = f"by {abs(gain.estimate):.1%} of the squared error"
    if gain.lower > 0:
        return f"The units' slopes hold up: they predict changes in y better than one common slope, {size}."
    if gain.upper < 0:
        return (
            f"The units' slopes do not hold up: they predict changes in y worse than one common slope, {size}. Do not "
            "predict with them."
        )
    unclear = "predict changes in y neither clearly better nor clearly worse than one common slope."
    if forecast_slope.lower <= 0 and forecast_slope.upper < 1:
        return f"The units' slopes do not hold up: they {unclear}"
    return f"The units' slopes {unclear}"


def _calibration(forecast_slope: Row) -> str:
    value = forecast_slope.estimate
    if not forecast_slope.lower > 0:
        if forecast_slope.upper < 1:
            return "There is no sign that their differences show in other waves, so do not rank units by them."
        return "The data cannot tell whether their differences show in other waves fully or not at all."
    if value < CALIBRATED[0]:
        return f"About {value:.0%} of their differences show in other waves."
    if value > CALIBRATED[1]:
        return f"Other waves show differences about {value:.1f} times as large as they predict."
    return "Other waves show their differences about as predicted."


def verdict(gain: Row, forecast_slope: Row) -> str:
    return f"{_use(gain, forecast_slope)} {_calibration(forecast_slope)}"
