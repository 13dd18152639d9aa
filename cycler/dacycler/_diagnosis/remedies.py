"""The settings to try, chosen among those that a run's config has or could have."""

from dacycler._diagnosis.study import Study


def more_spread(study: Study) -> str:
    """Suggest ways to raise the spread.

    Model error comes first if the run has any, since inflation also widens what nothing observes.
    """
    analysis = study.config["analysis"]
    if _is_static(study):
        return _of_covariance(study, "Raise")
    ways = ["raise the std of model_error"] * bool(study.config["model_error"])
    if analysis.get("inflation"):
        ways.append("strengthen analysis.inflation")
    elif "inflation" in analysis:
        ways.append("add analysis.inflation, such as [{type: adaptive}]")
    ways += ["add model_error"] * (not study.config["model_error"])
    if analysis.get("localization"):
        ways.append("shorten analysis.localization.half_width")
    elif "localization" in analysis:
        ways.append("add analysis.localization")
    text = "; or ".join(ways)
    return f"{text[0].upper()}{text[1:]}."


def less_spread(study: Study) -> str:
    if _is_static(study):
        return _of_covariance(study, "Lower")
    return "Lower analysis.inflation or model_error."


def less_bias(study: Study, stream: str) -> str:
    remedy = "If the fault is the data's, check their units and operator."
    if _can_be_corrected(study, stream):
        remedy = f"If the fault is its own, set observations.{stream}.bias_correction={{}}."
    return f"{remedy} If it is the model's, estimate a model_bias."


def less_station_bias(study: Study, stream: str) -> str:
    other = f", or set observations.{stream}.bias_correction={{by: station}}"
    return f"Add a blocklist filter with those stations{other * _can_be_corrected(study, stream)}."


def _can_be_corrected(study: Study, stream: str) -> bool:
    """Say whether bias correction can be added. It needs an uncorrected stream as an anchor."""
    uncorrected = [
        section["name"]
        for section in study.config["observations"]
        if not section["bias_correction"]
    ]
    return stream in uncorrected and len(uncorrected) > 1


def _is_static(study: Study) -> bool:
    return study.config["ensemble"]["size"] == 1 or not study.scored.background_spread.any()


def _of_covariance(study: Study, verb: str) -> str:
    if study.config["analysis"].get("static"):
        return f"{verb} the std or scale of analysis.static."
    return f"{verb} model_error, or the scheme's own factor on its covariance."
