"""Whether the words of a flag's meaning say that a value is good or bad."""

import re
from typing import Literal, TypeAlias

Judgement: TypeAlias = Literal["good", "bad", "neutral", "unknown"]
"""A neutral flag, such as `not_evaluated`, passes but vouches for nothing."""

_BAD = (
    r"bad|fail\w*|suspect\w*|suspicious|(missing|worst|invalid)[a-z]*|reject\w*|outside|out_of|"
    r"non_?function\w*|malfunction\w*|erroneous|errors?|questionable|doubtful|dubious|spikes?|"
    r"corrupt\w*|poor|unreliable|discard\w*|unuse?able|unacceptable|saturated|faulty?|broken|wrong|"
    r"incorrect|contaminat\w*|outliers?|anomalous|blacklist\w*|unsuccessful|no_data|nodata|"
    r"do_not_use|dont_use"
)
_GRAVE = (
    r"bad|fail\w*|suspect\w*|missing[a-z]*|reject\w*|invalid[a-z]*|"
    r"not|outside|out_of|suspicious|questionable|doubtful"
)
"""Words that count even in a meaning that starts with a good one, or makes a comparison."""
_BEYOND = r"below|above|less|greater|exceed\w*|beyond|never|hardly|barely|too"
"""Words that turn a good one into its opposite, as in below_valid_min."""
_MITIGATED = "small|minor|slight|removed|corrected|fixed|replaced"
_GOOD = (
    r"good|pass\w*|ok|okay|valid|best|accept\w*|nominal|correct|verified|excellent|high_quality|"
    r"success\w*|use?able|normal|validated|reliable|fine|approved|functional|functioning"
)
_NEUTRAL = (
    r"(no|not|un)_?(qc\w*|evaluated|checked|tested|assessed|applied|performed|screened|flagged|"
    r"quality_control\w*|applicable)|unknown|changed|corrected|adjusted|calibrated|raw|"
    r"provisional|preliminary|interpolated|estimated"
)


def judge(meaning: str) -> Judgement:
    """Judge one word of `flag_meanings`, or a sentence."""
    words = "_".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", meaning).lower()))

    def has(pattern: str, text: str = words) -> bool:
        return bool(re.search(rf"(?<![a-z])({pattern})(?![a-z])", text))

    denial = rf"(no|not|non|none|without)_([a-z]+_){{0,3}}?({_BAD}|problems?|issues?)|({_BAD})_free"
    rest = re.sub(rf"(?<![a-z])({denial})(?![a-z])", "good", words)
    if has(_BEYOND) and not has("no|not|none") and not has(_GRAVE, rest):
        return "bad" if has(rf"{_GOOD}|range|limits?|min|max") and not has("normal") else "unknown"
    if re.match(rf"({_GOOD})_", words) and not has(_GRAVE, rest):
        return "good"  # Such as passed_spike_test, or usable_but_possible_error.
    if has(_BAD, rest) and has(_MITIGATED) and not has(_GRAVE, rest):
        return "unknown"
    if has(_BAD, rest) or has(rf"(no|not|non)_([a-z]+_)??({_GOOD})"):
        return "bad"
    if re.search("bad|fail|suspect", rest):  # Some makers run their words together.
        return "bad"
    if has(_NEUTRAL, rest):
        return "neutral"
    return "good" if has(_GOOD, rest) else "unknown"
