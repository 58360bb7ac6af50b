"""What a heading or a label says, by its words alone.

A heading such as "Replication" tells what its column holds. One such as "Iteration" only hints at
it, so its kind ends in a question mark, and `roles` looks at the cells before it decides.
"""

import re
from collections.abc import Hashable, Iterable

_NUMBERED = r"( ?(no|nr|num|number|id|idx|index|#))?"
_UNIT = "(second|minute|hour|day|week|month|year|period|step|tick)"
_PATTERNS = {
    "run": r"((macro|sim|model) ?)?(rep|reps|repl|replica|replicates?|replications?|replikation|"
    rf"réplication|repetition|run|trial|(random )?seed|lauf|wiederholung){_NUMBERED}",
    "step": r"((sim|simulated|simulation|model|env|current|event) ?)?(time|clock|now)|tnow|"
    r"time ?stamp|date( ?time)?|zeit|temps|tiempo",
    "index": rf"#|(agent )?id|idx|index|unnamed: \d+|row{_NUMBERED}|"
    r"obs(ervation)? ?(no|nr|num|number|id|#)|"
    r"(customer|patient|job|entity|order|part|sample) ?(no|nr|id|#)",
    "scenario": r"(system|scenario|szenario|design|config|configuration|alternative|policy|variant|"
    rf"strategy|option|group|treatment|experiment|model|name)({_NUMBERED}| ?name)",
    # The next five could as well name a system or a measure, so the cells must bear them out.
    "run?": rf"(iteration|iter|sim|simulation){_NUMBERED}",
    "step?": rf"t|(time ?)?{_UNIT}{_NUMBERED}",
    "index?": r"|i|j|no|nr|num|number|"
    rf"(obs|observation|sample|batch|customer|patient|job|entity){_NUMBERED}",
    "clock?": rf".*(time|arriv|depart|clock).*|{_UNIT}s",
    "count?": "n",
    "measure name": r"(measure|metric|response|stat|statistic|kpi|output|indicator)( ?name)?",
    "summary": r"(grand |overall )?(average|avg|count|max|maximum|mean|median|min|minimum|sum|"
    r"total|variance|sd|st(d|andard)? ?(dev|deviation)?|half ?width|mittelwert|moyenne|promedio|"
    r"summe):?",
}
BOOKKEEPING = ("run", "step", "index")
SPREAD = r"\b(?:sd|std|st(?:d|andard)? ?dev(?:iation)?|variance|half ?width|maximum)\b"
_MEASURE = re.compile(
    r"wait|delay|utili[sz]|arrivals|throughput|served|cost|profit|revenue|length|loss|lost|idle|"
    rf"\btime\b|queue|\bstay|occupan|balk|reneg|{SPREAD}|^(?:mean|average|avg|median|count|max)$"
)


def plain(name: Hashable) -> str:
    """Return "sim time" for "SimTime (min)", and "run number" for "[run number]"."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)[:100]).casefold()
    text = re.sub(r"^\[([^]]*)\]$", r"\1", text)
    return " ".join(re.sub(r"\(.*\)|\[.*\]|[_.-]", " ", text).split())


def says(name: Hashable) -> str:
    """Return what a column of this name would hold, or "" if the name does not tell."""
    words = plain(name)
    for kind, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, words):
            return kind
    return ""


def is_numbered_run(name: Hashable) -> bool:
    """Whether `name` is like "Rep 3"."""
    words = plain(name)
    return words[-1:].isdigit() and says(words.rstrip("0123456789 ")) == "run"


def name_measures(names: Iterable[Hashable]) -> bool:
    """Whether `names` speak of different things, as "mean wait" and "utilisation" do."""
    subjects = set()
    for name in names:
        words = _MEASURE.findall(plain(name))
        if words:
            subjects.add(tuple(words))
    return len(subjects) > 1
