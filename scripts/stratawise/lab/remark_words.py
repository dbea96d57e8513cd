"""The words by which a remark rejects a result, doubts it, or marks it as measured again."""

import re

_REJECTED = (
    r"rejected|reject|invalid(ated)?|void(ed)?|withdrawn|cancell?ed|superseded|obsolete|disregard"
    r"|ignore|discard(ed)?|excluded?|ungültig|verworfen|rejeté|annulé|anulado|afgekeurd"
)
_NOT_FOR_USE = (
    r"(do not|don't|dont|not to|not be|not for)( be)? (used?|report(ed)?|rel(y|ied))\b|not valid"
    r"|unusable|not usable|nicht verwenden|ne pas utiliser|no usar"
)
# "Roots discarded" rejects nothing, so the word must open a clause or follow its subject. And
# "void at 20 cm" rejects nothing, so it must end the clause or lead on to a reason.
_REJECTION = re.compile(
    r"(?i)(^\W*|[;,.:(\n-]\s*|\b(please|result|value|sample|data|row|assay|analysis|run)s? "
    rf"((is|was|were|are|be|been|has|have|should|must|to) )*)({_REJECTED})"
    r"(?=\s*($|[^\w\s]|(by|due|because|for|as|this|in|on|after|from|see|result|sample|value)s?\b))"
    rf"|\b({_NOT_FOR_USE})"
)
_ANY_REJECTION = re.compile(rf"(?i)(?<!not )\b({_REJECTED})\b|\b({_NOT_FOR_USE})")
# The row of a re-run may say what became of the result before it.
_OF_EARLIER_RESULT = re.compile(r"(?i)\b(original|previous|first|earlier|initial|old|replaces)\b")
_DOUBT = re.compile(
    r"(?i)suspect|unreliable|questionable|mislabel|mixed up|wrong|in error|\bfail|outlier|spill"
    r"|(sample|cross)[- ]contaminat|contaminated (in|during|sample)"
)
_RERUN = re.compile(
    r"(?i)\bre-? ?(run|ran|analy[sz]|assay|test|measur|digest|extract)|\brepeat|wiederholung"
)
# The row of a first result may point to its re-run.
_AWAITS_RERUN = re.compile(r"(?i)\b(see|be|by|needs?|not?|request\w*|await\w*|pending|required)\b")
_WITHDRAWN_TABLE = re.compile(
    r"(?i)(^|[-_(:,] ?)(superseded|withdrawn|cancell?ed|obsolete|void(?! r)|rejected)\b(?! ?[=:])"
    r"|(report|results|certificate|version) (is |are |has been )?(superseded|withdrawn|void)"
    r"|^\W*(do[ _]not[ _]use|old)\W*$|[-_(:,] ?do[ _]not[ _]use"
)
_STATES_UNIT = re.compile(r"(?i)\b(in|as|units?:?) \S*(/|pp[mb]|%)|^\W*[^\d\s]+\W*$")
# Every cell of every unread column is searched, so a quick test comes first.
_TELLING = re.compile(rf"(?i){_REJECTED}|{_NOT_FOR_USE}|{_DOUBT.pattern.removeprefix('(?i)')}")


def may_tell(text: str) -> bool:
    """Return whether a text holds any word of rejection or of doubt."""
    return bool(_TELLING.search(text))


def rejects(text: str, in_prose: bool = False) -> bool:
    """Return whether a remark rejects the result that it stands by, or in prose one it names."""
    if _OF_EARLIER_RESULT.search(text) and _RERUN.search(text) and not _AWAITS_RERUN.search(text):
        return False
    return bool((_ANY_REJECTION if in_prose else _REJECTION).search(text))


def doubts(text: str) -> bool:
    """Return whether a remark casts doubt on a result."""
    return bool(_DOUBT.search(text))


def marks_rerun(text: str) -> bool:
    """Return whether a remark says that its own row is a re-run."""
    return bool(_RERUN.search(text)) and not _AWAITS_RERUN.search(text) and not rejects(text)


def withdraws_table(title: str) -> bool:
    """Return whether a title, or the name of a sheet or a file, says that it no longer holds."""
    return bool(_WITHDRAWN_TABLE.search(title))


def states_unit(text: str) -> bool:
    """Return whether a remark is a unit, or gives one as in "reported in ug/kg"."""
    return bool(_STATES_UNIT.search(text))
